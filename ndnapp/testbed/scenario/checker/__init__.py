"""The judge. It imports nothing else of ndnapp.

What it expects comes from what people did. What it judges is their screens, the disks and the links.
"""
