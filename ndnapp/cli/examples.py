"""An example for each command whose help has none of its own. A test parses them all."""

import click

EXAMPLES = """
dispatch list --db misaki.db --all
dispatch show --db misaki.db 1 --into photos
dispatch say --db misaki.db 1 "An engine is on its way"
dispatch callback --db misaki.db 1
dispatch ask-photo --db misaki.db 1
dispatch transfer --db misaki.db 1 Hannan --note "Your side of the river"
dispatch offices --bundle kgc/bundles/119/Misaki.bundle 1
dispatch add --db misaki.db "A man has fallen" --at 34.49,135.31 --by radio --kind ambulance
dispatch take --db misaki.db 1 desk-1
dispatch priority --db misaki.db 1 urgent
dispatch say-many --db misaki.db "We know of the fire. Keep away from it" 1 2 5
dispatch unit --db misaki.db "Ambulance 1" medic-1 medic-2
dispatch crews --db misaki.db 1
dispatch send --db misaki.db 1 "Ambulance 1"
dispatch recall --db misaki.db 1 "Ambulance 1"
dispatch join --db misaki.db 1 2 5 --incident 68b4
dispatch export --db misaki.db calls.csv
dispatch backup --db misaki.db /mnt/usb/misaki.db
dispatch restore --db misaki.db /mnt/usb/misaki.db
dispatch promote --db standby.db
dispatch erase --db misaki.db --older-than 365 --yes
exercise begin "Autumn drill" --bundle kgc/bundles/119/Misaki.bundle --with Hannan
exercise end --bundle kgc/bundles/119/Misaki.bundle
exercise list --bundle kgc/bundles/staff/chief.bundle
callout list
callout answer on-the-way
dispatch release --db misaki.db 1
dispatch close --db misaki.db 1
dispatch reopen --db misaki.db 1 --as desk-1
dispatch edit --db misaki.db 1 --at 34.49,135.31 --address "Behind the station"
dispatch pidf --db misaki.db 1
dispatch warnings --bundle kgc/bundles/119/Misaki.bundle
dispatch warn --bundle kgc/bundles/119/Misaki.bundle --ready tsunami --hours 12
dispatch cancel-warning --bundle kgc/bundles/119/Misaki.bundle 5c1e09a7b3d2
warning issue --event Tsunami --instruction "Go to high ground" --at 34.49,135.31 --radius-m 5000
warning publish tsunami.cap --under /jp/osaka
warning list --at 34.49,135.31 --language ja
warning cancel 5c1e09a7b3d2
warning convert old.cap new.cap
incident open --kind fire --risk 3 --at 34.49,135.31
incident list --all
incident show --incident 68b4
incident alerts
incident ratify 68b4 --at 34.491,135.31
incident join 68b4
incident assign medic-1 medic-2
incident remove medic-2
incident update --risk 5
incident merge 68b4 e1fe
incident keep
incident split e1fe
incident reopen 68b4
incident erase 68b4 --yes
incident reassign 7K3QD-W9XMN
incident checkpoint
incident abort
incident close
incident verify
chat send "Two trapped at the north stairs" --role doctor --attach stairs.jpg
chat list --peek
chat save 9f3c --into photos
chat here --at 34.49,135.31 --state free
chat near
chat support "I need two more hands"
chat requests
chat answer medic-1 coming
triage assess --protocol start walks=no rr=34
triage add --protocol start walks=no rr=34 --at 34.49,135.31
triage update 7K3QD-W9XMN --stage at_post --place North
triage list --category red --find sato
triage show 7K3QD-W9XMN
triage queue --place North
triage counts
triage report
triage photo 7K3QD-W9XMN face.jpg
triage merge 7K3QD-W9XMN 4YP0D-J05T4
triage retract 7K3QD-W9XMN --record 5e0c --reason "Wrong tag"
triage split 7K3QD-W9XMN --record 5e0c
triage restore 7K3QD-W9XMN
triage import victims.csv
triage export victims.geojson
triage fhir 7K3QD-W9XMN
triage tag write 7K3QD-W9XMN chip.ndef --chip 04:a2:24:b2:c3:5e:80
triage tag read --photo tag.jpg
triage tag replace 7K3QD-W9XMN --tag 4YP0D-J05T4
triage tag sheet tags.pdf --count 80
post place North --at 34.495,135.31 --capacity 40
post list
post close North
hospital set "City General" --red 4 --yellow 10 --green 30
hospital list
hospital close "City General"
ambulance add A1
ambulance depart A1 7K3QD-W9XMN --to "City General"
ambulance arrive A1
ambulance list
ambulance remove A1
plan routes --victims victims.csv --staff staff.csv --svg routes.svg
plan posts --victims victims.csv --posts posts.csv --baseline paper
keygen --bundle kgc/bundles/keygen/keys.bundle
kgc list
kgc rotate
kgc retire 1
kgc reissue
areas check wards.zip --name-field N03_007 --svg wards.svg
status --tree --format svg --bundle kgc/bundles/node/core.bundle
demo --serve --port 8119
bench all --forwarder nfd --only round_trip
bench call --json
bench import liechtenstein.osm.pbf
bench chat --json
bench log --forwarder nfd
bench triage --victims 1000
bench plan --runs 10
bench streets monaco.osm.pbf helsinki.osm.pbf
""".strip().splitlines()


def add_examples(command: click.Command, path: str) -> None:
    if isinstance(command, click.Group):
        for name, each in command.commands.items():
            add_examples(each, f"{path} {name}")
    elif example := next((each for each in EXAMPLES if f"{each} ".startswith(f"{path} ")), None):
        command.epilog = f"\b\nExample:\n  ndnapp {example}"
