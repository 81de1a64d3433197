"""A commander and three responders, each with a device and its pages. It starts much sooner than the showcase."""

from contextlib import closing

from ndnapp.base.tasks import Service
from ndnapp.testbed.crew import Crew, Post, assemble
from ndnapp.web.options import WebOptions
from ndnapp.web.sign_ins import SignIns
from ndnapp.web.staff import StaffServer
from tests.support import network_of

STAFF = {
    "chief": Post("scene", "commander", "fire"),
    "medic-1": Post("scene"),
    "medic-2": Post("scene"),
    "doctor-1": Post("scene", "doctor", "hospital"),
}


class Scene(Service):
    def __init__(self, forwarder):
        super().__init__()
        self._forwarder, self.servers = forwarder, {}

    async def _start(self):
        enter = self._cleanup.enter_async_context
        self.crew = await enter(Crew(await enter(network_of(self._forwarder, "scene")), STAFF))
        await assemble(self.crew, *STAFF)
        for name, responder in self.crew.responders.items():
            sign_ins = self._cleanup.enter_context(closing(SignIns(None)))
            self.servers[name] = await enter(StaffServer(WebOptions(), sign_ins, responder.commands))

    def link(self, server, name="Phone"):
        return self.servers[server].sign_ins.new_link(name)
