"""Every timer on the path of a call, in seconds, with its reason. A test keeps durations out of that code.

A test holds the page's copies, in web/pages/sealing, to these.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


class Backoff(NamedTuple):
    """Gaps that grow until they reach a limit."""

    first: float
    longest: float
    factor: float = 2

    def after(self, gap: float) -> float:
        """The gap that follows `gap`. The first follows 0."""
        return max(min(gap * self.factor, self.longest), self.first)

    def gaps(self) -> Iterator[float]:
        gap = 0.0
        while True:
            yield (gap := self.after(gap))


@dataclass(frozen=True)
class Timing:
    """The timers that an experiment may change. Every node of a deployment should use the same."""

    hello: float = 1  # How soon an office notices that its node has restarted.
    lease: float = 60  # How long a program that has vanished keeps its subscriptions.

    @property
    def renewal(self) -> float:
        """Two renewals may be lost before a lease lapses."""
        return self.lease / 3

    @property
    def callers_hello(self) -> float:
        """Callers are many, so each says hello less often than an office."""
        return min(3 * self.hello, self.renewal)

    @property
    def liveness(self) -> Backoff:
        """Checks of an idle link between nodes thin out, as in Trickle (RFC 6206)."""
        return Backoff(1, 2 * self.renewal)


# Any layer.
RETRY = Backoff(0.25, 4)  # After a failure that is cheap, and may be brief.
RETRY_IF_REFUSED = Backoff(0.5, 30)  # A refusal lasts until someone changes a key or a release.
INTEREST_LIFETIME = 2  # The same at every hop: a countdown would tell how far away the caller is.
LOCAL_ANSWER = 1  # A program on the same machine that takes longer has lost the question.
GLANCE = 0.5  # Between looks at a condition that nothing announces.
SWEEP = 5  # Between clearings of idle state, and looks at whether the clock has been set.
SLOW_SWEEP = 60  # Between clearings of what is kept for hours.
STATUS_FRESHNESS = 0.1  # How long a cache may answer for a node's status.

# A pipe. Its other timers follow the link's measured rate and round trip.
ACK_DELAY = 0.12  # An acknowledgement waits this long for an answer that it could carry.
FIRST_TIMEOUT = 1.5  # Until a link has been measured.
LEAST_TIMEOUT = 0.25  # A busy peer is not a lossy link.
LINK_QUEUE = 0.25  # What the window lets wait in a link, beyond one round trip's worth.
LINK_SILENCE = 3  # The least silence that counts as the end of a link, or of a node.
CROWDED_LINK_SILENCE = 55  # The most, where other people's packets may fill the queue.
FALSE_SILENCE_MEMORY = 600  # A link that only seemed dead is given longer for this long.
PACKET_LIFETIME = 60  # Of the Interests that carry a pipe's packets: longer than any queue.
ABANDON = 120  # A question or a queued publication that nobody has mentioned for so long is dropped.

# A radio. Its other timers follow its rate, and what its modem is seen to add.
TURN_ROUND = 0.04  # A modem that has just sent is deaf for a moment.
MODEM_DELAY = 5  # The longest that a modem is taken to keep a frame, waiting for a clear channel.
MODEM_OPENING = 10  # Allowed for opening one.
MODEM_ABSENT = 30  # A modem that is plugged in again so soon loses no neighbour.
BEACON = Backoff(2, 60)  # Between beacons. They are rarer on a slower or fuller channel.
HOUR = 3600  # Over which a duty is counted.
RADIO_ANSWER = 2 * HOUR  # An answer may have to wait for its station's allowance.
RADIO_LOOK = 2  # Between looks at a publication that waits for a radio.
RADIO_WORD = 15  # How long a neighbour's word that it waits for a radio is good for.
RADIO_REPLY = 4  # The far station waits this long for a reply, so that one message carries it back.
RADIO_REPEAT = Backoff(
    20, 600
)  # Between crossings by one publication. A radio has already repaired its losses.
RADIO_HOLD = 60  # What has waited so long for a radio is also held, in case a vehicle passes.
RADIO_PARCEL = 60  # A parcel that may not be needed beyond a radio waits this long for its release.
RADIO_HEARTBEAT = 600  # A station that has asked for the root's heartbeat is told of each for this long.

# Sessions.
DIAL_HEAD_START = 0.25  # That each way to a node has over the next, so the best one wins.
DIAL = Backoff(0.5, 3, 1.5)  # Between pings while an opening is unanswered.
POLL_HELD = 52  # A poll is answered before routers forget it.
CALLERS_POLL = Backoff(0.5, 8)  # Two polls overlap even when all is quiet, in case one is lost.
NODES_POLL = Backoff(0.5, 25)  # A link between nodes must be able to fall nearly quiet.
STRANGER_SILENCE = 60  # Then a caller's session ends.
STRANGER_DEPARTED = 10  # When sessions run out, those silent for so long go first.
OPENING_MEMORY = 30  # How long a puzzle, or the answer to an opening, is good for.
PREFIX_TRIAL = Backoff(1, 600, 3)  # Between tests of whether our own routes have spread yet.
FACE_ADDRESS = 0.25  # A busy node waits this long for its forwarder to say whose a new face is.
FIRST_CHOICE = 2  # A program waits this long for a node, and for its revocations, before going on without.
LOOK_ELSEWHERE = Backoff(3, 48)  # Allowed for opening a session at another node. A thin link needs the most.

# The tree.
HELLO_GAP = 0.03  # Lets a burst of news go in one hello.
PROBE = Backoff(
    0.5, 5, 2
)  # At a face with no node. On a half-duplex link, quicker ones would fill the way back.
PROBE_LIFETIME = 30  # A probe may stand behind a full queue.
MEETING = 60  # How long a node that is not yet known to be a neighbour is waited for.
DISCOVERY = 2  # Between readings of the forwarder's faces.
ROUTE_CHECK = 30  # Between readings of its routes to rendezvous nodes.
TREE_CHECK = Backoff(1, 120)  # Between checks of every link while the tree is broken.
THIN_LINK = 0.08  # A link on which a packet takes longer is too slow for logs to flood.
NARROW_SESSION = 0.4  # A session on which it takes longer may share one link with others.
COOKIE = 120  # A Subscribe can be replayed for at most twice as long.
MOST_LEASE = 3600  # The longest that a subscriber may ask for.
FAREWELL = 0.3  # A program that ends waits this long to withdraw its subscriptions.

# Forwarding and custody.
QUICK_REPLY = 0.8 * ACK_DELAY  # A reply that comes so soon rides on the acknowledgement.
REPEAT_SUPPRESSION = 0.2  # A publication leaves by one link at most so often, which also stops loops.
RELAY_BURST = 0.01  # How far the relay may run ahead of its rate before it sleeps.
SURPLUS_ABANDON = 8  # A flood must not stay in a slow link's queue.
PENDING_LIFETIME = 300  # How long a repeat can name a publication by its id.
HOLD = 24 * 3600  # How long a parcel is kept.
HOLD_ROUNDING = 3600  # A finer lifetime would tell how far a parcel has come.
RETIREMENT = 30  # A covering office that is in reach still gets a call that another has answered first.
SPARE_LINK_DELAY = 45  # The head start that the tree's links have on a spare one.
SPARE_LINK_BULK_DELAY = 180  # The same for photos.

# Traces.
TRACE = 60  # Allowed for one by default. It ends as soon as every hop has answered or failed.
MOST_TRACE = ABANDON  # A pipe keeps a question open no longer.
TRACE_MARGIN = 0.25  # Each node gives up this much before the one that asked it, beyond the link's own time.
TRACE_GAP = 2  # Between one asker's traces, after a burst.
SLOW_TRACE_GAP = 60  # Between probes on a slow link, after a burst, whoever asks.
RADIO_TRACE_GAP = 600  # The same to a station of a radio.

# Orders.
COMPANIONS_DELAY = 0.15  # Most replies come sooner, with nothing in their way.
QUICK_REPORT = 0.25  # A report waits this long for a reply, and only then is the order written to disk.
REPEAT = Backoff(0.5, 4, 1.5)  # On the tree, after four repeats at the first gap.
LATE = 1  # A reply is late this long after it was due.
MOST_DUE = 90  # A node that lies about a slow way can keep a call from the backups only so long.
LONG_POLL = 20  # How long a client waits at its node for news.
REPORT_TIMEOUT = Backoff(1, 16)  # Allowed for a report, beyond the wait that was asked for.
CLIENT_ABSENT = 10  # After a client's wait has ended. Then its orders are still held, but not repeated.
BOOK_LIFETIME = 900  # Then the orders of a client that has gone are dropped. Its parcels stay.
MOST_DELAY = 3600  # The longest that an order may wait to start.
STALL = Backoff(5, 60)  # The client's one timer: after a reply is late, it looks for another node.

# A call.
CARRIER_WITH_FIX = 0.3  # A call that has a place waits no longer for the carrier's statement.
CARRIER = 3  # One with no place looks for a carrier this long, and then again this often.
CARRIER_WITH_NO_NODE = 60  # The node that is down may be the carrier.
OLD_FIX = 300  # Someone can walk out of sight of a place in this time.
STATEMENT_AGE = 3600  # A call may be carried for a while, and a caller may move in that time.
HOLD_CALL = 1  # An unanswered call is held by every node this long after its answer was due.
BACKUPS = 5  # Then more offices are told the place. The last resort waits three times as long.
GIVE_WAY = 0.25  # When a link returns all may answer at once. Each audience gives way to those before.
HIDING = 0.45  # The longest that an office draws out its search, since the next audience gives way for 0.5.
REPEATED_REPLY = 0.5  # An office answers what it has answered before at a random moment within this.
REPLY_REST = Backoff(1, 600)  # Between its answers to what has been repeated more than a lost reply explains.
SILENT_OFFICE = 10  # An office that answered, and does not take the confirmation, is replaced.
UNSEEN = 30  # What an office gives its dispatchers before the backups are shown a call.
WATCH = 4  # Allowed for the office to say that a dispatcher has seen it.
WATCH_MARGIN = 3  # The office and the caller's node count that time from different moments.
OFFICES_WATCH = 8  # The office gives the caller's node this long to tell the backups first.
CLAIM = 8  # For the caller's own office to say that it gave the call to a claimant.
LAST_WORDS = 20  # A transfer waits this long for what the old office said before it.
OFFER = 45  # A transfer that is not accepted comes back.
HOLD_MESSAGE = 3  # Messages and transfers are large, so they try the tree for longer than a call.
REPEAT_MESSAGE = 20  # The longest gap between repeats of one.
REPEAT_RECEIPT = 120  # The same for what a caller who has hung up will never acknowledge.
OPEN_CONVERSATION = 24 * 3600  # How long an office listens after the last thing that happened.
CLOSED_LINGER = 30  # How long it still listens once the caller has been told, for words that crossed that.
CLOSED_CONVERSATION = 3600  # How long it tries to tell a caller that the call has ended.
PING = Backoff(20, 600)  # Between a waiting caller's checks that its office still has the call.
RADIO_PING = 120  # The first of those over a radio.
PRESSING = 300  # How long an office repeats its messages after the last thing that happened in a call.
SHORTEST_TURN = 5  # Among many calls that time may shrink to this, by when the nodes hold the messages.
REST = 60  # The least wait before a further turn. A caller who returns gets one at once.
TURN_GAP = 2  # Between further turns, so that their cost does not grow with the number of calls.
SEALING_GAP = 0.03  # Between copies that an office seals for the backups. Each takes about as long.
PARTS = 0.5  # An office waits this long for a call's parts before it announces the call.
STORE_POLL = 0.1  # How soon an office notices what a dispatcher's process has written.
RECORD_NOTICE = Backoff(5, 60)  # Between an office's notices that it has a call's record to hand on.
RECORD_LISTENING = 90  # How long the office that has the call listens after such a notice, or after a piece.
RECORD_REST = Backoff(120, 1800)  # Between tries, each of `PRESSING`, if that office does not answer.
NOTICE = 900  # How long the desks say where a call has gone.
CREW_SILENCE = 60  # A crew that has not answered its dispatch by then is shown as silent.
FAILURE_SHOWN = 120  # How long `doctor` is told of a failed write.

# An office's database, and its standby.
SCRUB = Backoff(10, 60)  # Between readings of a small database for damage, and of a large one.
FOLLOW = 1  # Between a standby's questions, and so about what a takeover loses.
WATCH_STANDBY = 10  # Between the acting machine's questions.
MACHINE_SILENCE = 30  # Then the office's other machine is shown as unheard.
LOOK_FOR_MACHINE = Backoff(2, 600, 1.5)  # Between beacons, which every office of the service gets.
HOUSEKEEPING = 600  # Between looks at what backups, retention and notices of erasure call for.
BACKUP = 3600  # Between regular backups.
ERASURE_NOTICES = 7 * HOLD  # For so long, other offices are told of an erasure again each day.
LONGEST_STOP = 2 * HOLD  # Retention takes a longer gap between runs for a jump of the clock.
CLOCK_DRIFT = 3600  # The same while it runs.
LONGEST_JOURNEY = 7 * HOLD  # A call that claims to be older has a wrong clock.
CLOCKS_AGREE = 120  # A call that claims to be no older than this is taken as new.

# The page's node.
PAGE_RECEIPT = 0.9 * INTEREST_LIFETIME  # For the phone to sign for a delivery.
PAGE_SILENCE = 60  # Then the node stops listening for that page.
