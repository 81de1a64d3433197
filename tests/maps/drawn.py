"""Small extracts, drawn in metres from one origin."""

from xml.sax.saxutils import quoteattr

from ndnapp.geo.location import Location
from ndnapp.maps.importing import import_extract
from ndnapp.maps.map_file import open_map

ORIGIN = Location(lat=40, lon=10)


def at(east, north):
    return ORIGIN.moved(north, 0).moved(east, 90)


def house(street, number, **more):
    return block(street=street, housenumber=number, **more)


def block(**parts):
    return {f"addr:{name}": value for name, value in parts.items()}


def box(east, north, side):
    return [(east + side * x, north + side * y) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))]


def town(name, level=8):
    return {"boundary": "administrative", "admin_level": str(level), "name": name}


def road(name=None, **more):
    return {"highway": "residential", **({"name": name} if name else {}), **more}


def drawing(objects):
    """Each object is its points and its tags. One with no points is a boundary that the extract's edge has cut."""

    def tagged(tags):
        return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())

    nodes = {each: n for n, each in enumerate(dict.fromkeys(p for ps, _ in objects for p in ps), 1)}
    alone = {points[0]: tags for points, tags in objects if len(points) == 1}
    lines = [
        f'<node id="{n}" lat="{at(*p).lat:.7f}" lon="{at(*p).lon:.7f}">{tagged(alone.get(p, {}))}</node>'
        for p, n in nodes.items()
    ]
    for n, (points, tags) in enumerate(objects, 1):
        refs = "".join(f'<nd ref="{nodes[each]}"/>' for each in points)
        lines += [f'<way id="{n}">{refs}{tagged(tags)}</way>'] * (len(points) > 1)
    for n, (points, tags) in enumerate(objects, 1):
        content = f'<member type="way" ref="99999" role="outer"/>{tagged({"type": "boundary", **tags})}'
        lines += [f'<relation id="{n}">{content}</relation>'] * (not points)
    return f'<osm version="0.6">{"".join(lines)}</osm>'


def imported(folder, xml):
    (extract := folder / "drawn.osm").write_bytes(xml if isinstance(xml, bytes) else xml.encode())
    import_extract(extract, path := extract.with_suffix(".map"))
    return open_map(path)
