from ndnapp.emulator.network import Network
from ndnapp.emulator.shaping import Shape
from ndnapp.emulator.topology import topology_of
from ndnapp.testbed.bed import Bed, Plan
from ndnapp.testbed.crew import Crew, Post, assemble


async def test_a_beds_nodes_carry_an_incident_across_a_link_that_they_find_thin():
    """On a busy machine any link may seem so."""
    topology = topology_of(["a:b"])
    topology.edges["a", "b"]["shape"] = Shape(delay=0.05)
    async with (
        Bed(Network(topology, "embedded", tapped=True), Plan(["a"], {})) as bed,
        Crew(bed.network, {"chief": Post("a", "commander"), "medic": Post("b")}, bed.centre) as crew,
    ):
        chief, medic = await assemble(crew, "chief", "medic")
        assert bed.agents["a"].thin_faces() and medic.mine()[0].id == chief.mine()[0].id
