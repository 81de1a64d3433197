// The caller as a state machine, with no I/O, clock or cryptography. It is call/caller/machine.py over again,
// and a test replays here the traces that it records there. base/timers.py gives the reason for each timer.
const FIRST = 0;
const PART = 4;
const LAST_RESORT = 8;
const UNSEEN = 9;
const SECONDS = { giveWay: 0.25, watchMargin: 3, claim: 8, lastWords: 20, ping: 600, radioPing: 120 };
const FIRST_PING_SECONDS = 20;
const LAST_RESORT_TIMES = 3;
const EPOCHS_RELEASED = 4;
const MOST_RELEASES = 16;
const ANY_EPOCH = 255;
const FORGOTTEN_ANSWER_SECONDS = 15;

/** @param {boolean} isPractice @returns {Page.CallState} */
export const newState = (isPractice) => ({
  schedule: { spreadAfter: 1, backupAfter: 5, replaceSilentOfficeAfter: 10 },
  isPractice,
  audiences: [],
  isSent: false,
  isPressing: false,
  mayBeHeld: false,
  isResumed: false,
  isByRadio: false,
  released: 0,
  releases: [],
  answer: null,
  epoch: 0,
  isRevoked: false,
  holdsConfirmation: false,
  hasReceipt: false,
  officeLacksParts: false,
  confirmed: false,
  lacksParts: false,
  unseenFrom: 0,
  unseenAt: null,
  watch: null,
  wayBack: "",
  quietSince: 0,
  pingGap: FIRST_PING_SECONDS,
  isPinging: false,
  isUnanswered: false,
  isRead: false,
  isClosed: false,
  transfer: null,
  hasLastWords: false,
  claim: null,
  ended: false,
  isRelocating: false,
  withdrawn: null,
});

/** @param {Page.CallState} state */
export const isPlaceless = ({ audiences }) => audiences[0] === LAST_RESORT;

/** Withdrawn before any answer. @param {Page.CallState} state */
export const isGivenUp = ({ withdrawn, answer }) => Boolean(withdrawn) && !answer;

/** @param {Page.CallState} state */
const firstPingGap = ({ isByRadio }) => (isByRadio ? SECONDS.radioPing : FIRST_PING_SECONDS);

/** @param {Page.CallState} state */
const sealingEpoch = ({ isResumed, answer, epoch }) => (isResumed && answer ? ANY_EPOCH : epoch);

/** No dispatcher is known to have seen it in time. @param {Page.CallState} state @param {number} now */
export const isUnseen = ({ unseenFrom, unseenAt, isRead }, now, secondsEarly = 0) =>
  unseenAt !== null && !isRead && !(unseenFrom <= now && now < unseenAt - secondsEarly);

/** As the reply to an attempt. @param {Page.CallState} state @param {Page.Answer} answer */
export const accepts = (state, answer) => answer.key !== state.answer?.key;

/**
 * An order that stands behind another comes after it.
 * @param {Page.CallState} state @returns {Page.Want[]}
 */
export function wanted(state) {
  /** @type {Page.Want[]} */
  const releases = state.releases.length ? [{ type: "Release", releases: state.releases }] : [];
  if (state.ended || !state.audiences.length) return releases;
  if (isGivenUp(state)) return releases.length ? releases : [{ type: "Withdraw" }];
  if (!state.answer)
    return [...onlyIf(isPlaceless(state), { type: "AskCarrier" }), ...search(state), ...releases];
  const withdrawal = onlyIf(state.withdrawn === "asked", { type: "Withdraw" });
  if (state.isRevoked) return [...releases, ...withdrawal, ...replacements(state, null)];
  const relocation = onlyIf(state.isRelocating, {
    type: "Relocate",
    released: state.released,
    epoch: sealingEpoch(state),
  });
  return [...releases, ...withdrawal, ...withOffice(state), ...relocation];
}

/** @param {boolean} isWanted @param {Page.Want} want */
const onlyIf = (isWanted, want) => (isWanted ? [want] : []);

/** @param {Page.CallState} state @returns {Page.Want[]} */
function withOffice(state) {
  if (state.hasReceipt && !state.officeLacksParts) return [...watchOrders(state), ...pings(state)];
  /** @type {Page.Confirm} */
  const confirm = {
    type: "Confirm",
    epoch: state.epoch,
    parts: state.hasReceipt ? state.released : null,
    holdAfter: state.holdsConfirmation ? 0 : state.schedule.spreadAfter,
  };
  const others = state.isPressing && !state.hasReceipt ? replacements(state, confirm) : [];
  return [confirm, ...others, ...watchOrders(state), ...pings(state)];
}

/** @param {Page.CallState} state */
const audiencesAsked = ({ schedule, audiences }) =>
  schedule.backupAfter === null ? audiences.slice(0, 1) : audiences;

/** @param {Page.CallState} state @param {number | null} holdAfter @returns {Page.Attempt[]} */
const attempts = (state, holdAfter) =>
  audiencesAsked(state).map((audience, place) => ({
    type: "Attempt",
    audience,
    epoch: sealingEpoch(state),
    released: state.released,
    isPlaceless: isPlaceless(state),
    holdAfter,
    giveWay: place ? SECONDS.giveWay * (place + 1) : 0,
    behind: null,
    after: 0,
  }));

/** @param {Page.CallState} state */
function search(state) {
  const [first, ...others] = attempts(state, state.schedule.spreadAfter);
  const after = state.schedule.backupAfter ?? 0;
  const later = others.map((each) => ({
    ...each,
    behind: first,
    after: after * (each.audience === LAST_RESORT ? LAST_RESORT_TIMES : 1),
  }));
  const anew = (state.isResumed ? [first, ...later] : []).map((each) => ({
    ...each,
    epoch: ANY_EPOCH,
    holdAfter: null,
    behind: first,
    after: each.after + FORGOTTEN_ANSWER_SECONDS,
  }));
  return state.isPressing ? [first, ...later, ...anew] : [first];
}

/**
 * Attempts for any other office: behind an unanswered confirmation, or at once if the office is revoked.
 * @param {Page.CallState} state @param {Page.Confirm | null} confirm
 */
function replacements(state, confirm) {
  const silence = state.schedule.replaceSilentOfficeAfter;
  const [leading, ...others] = attempts(state, confirm ? null : state.schedule.spreadAfter);
  const first = confirm ? { ...leading, behind: confirm, after: silence } : leading;
  const later = others.map((each) => ({
    ...each,
    behind: confirm ?? first,
    after: first.after + (each.audience === LAST_RESORT ? silence : 0),
  }));
  return [first, ...later];
}

/** @param {Page.CallState} state @returns {Page.Want[]} */
function watchOrders({ watch, isRead, epoch, released, isByRadio }) {
  if (!watch || isRead) return [];
  /** @type {Page.Question} */
  const question = { type: "Question", epoch, seconds: watch.seconds };
  return [question, { type: "CopyForBackups", epoch, released, behind: question, onlyIfSilent: isByRadio }];
}

/** @param {Page.CallState} state @returns {Page.Want[]} */
function pings({ epoch, quietSince, isPinging, isUnanswered }) {
  /** @type {Page.Ping} */
  const ping = { type: "Ping", epoch, quietSince };
  if (isUnanswered) return [ping, { type: "Again", epoch, behind: ping }];
  return isPinging ? [ping] : [];
}

/** @param {Page.CallState} before @param {Page.CallEvent} event @param {number} now */
export function apply(before, event, now) {
  const state = changeHands(handOver(take(before, event, now)), now);
  const isDue = state.wayBack && hasWaited({ at: state.quietSince }, state.pingGap, now);
  return isDue ? { ...state, isPinging: true } : state;
}

/** @param {Page.CallState} state @param {number} pingGap @param {number} now */
const afterWord = (state, pingGap, now) => ({
  ...state,
  quietSince: now,
  pingGap,
  isPinging: false,
  isUnanswered: false,
});

/**
 * @param {Page.CallState} state @param {Page.CallEvent} event @param {number} now
 * @returns {Page.CallState}
 */
function take(state, event, now) {
  switch (event.type) {
    case "Signed":
      return { ...state, audiences: event.audiences };
    case "Placed":
      return state.ended || isGivenUp(state) ? state : takeFix(state, event.audiences);
    case "Withdrew":
      return withdraw(state);
    case "WithdrawalTaken":
      if (state.withdrawn !== "asked") return state;
      return { ...state, withdrawn: "told", ended: state.ended || !state.answer };
    case "Resumed":
      return giveUp(resume(afterWord(state, firstPingGap(state), now), now));
    case "Sent":
      return { ...state, isSent: true, isPressing: state.isPressing || (!state.answer && !event.byThinLink) };
    case "Late":
      return { ...state, isPressing: true };
    case "ByRadio":
      return { ...state, isByRadio: true };
    case "MayBeHeld":
      return { ...state, mayBeHeld: true };
    case "Answered": {
      const epoch = state.answer || event.audience === FIRST ? state.epoch + 1 : 2;
      const isTaken = accepts(state, event.answer) && !state.ended && !isGivenUp(state);
      if (isTaken) return choose(state, { answer: event.answer, epoch });
      return state.answer ? { ...state, isRelocating: false } : state;
    }
    case "Receipted":
      if (event.epoch !== state.epoch) return state;
      return takeReceipt(afterWord(state, firstPingGap(state), now), event, now);
    case "Wrote":
      if (state.pingGap <= firstPingGap(state) || state.isPinging) return state;
      return afterWord(state, firstPingGap(state), now);
    case "Pinged":
      if (!state.isPinging) return state;
      if (!event.isAnswered) return { ...state, isUnanswered: true };
      return afterWord(state, Math.min(2 * state.pingGap, SECONDS.ping), now);
    case "WatchTaken":
      return state.watch ? { ...state, watch: { ...state.watch, isTaken: true } } : state;
    case "WatchEnded":
      if (state.unseenAt === null) return state;
      return {
        ...state,
        watch: null,
        unseenAt: event.isSeen ? state.unseenAt : Math.min(state.unseenAt, now),
      };
    case "Released":
      return String(event.releases) === String(state.releases) ? { ...state, releases: [] } : state;
    case "Heard":
      return hear(state, event, now);
    case "Claimed":
      if (event.choice.epoch <= (state.claim?.choice.epoch ?? state.epoch)) return state;
      return { ...state, claim: { choice: event.choice, at: now }, mayBeHeld: true };
    case "Revoked":
      return { ...state, isRevoked: true };
    default:
      return state;
  }
}

/** @param {Page.CallState} state @param {number[]} audiences */
function takeFix(state, audiences) {
  const releases = [...state.releases, ...releasesOf(state, state.released)].slice(-MOST_RELEASES);
  return { ...state, releases, released: state.released + 1, audiences, isRelocating: Boolean(state.answer) };
}

/** @param {Page.CallState} state @returns {Page.CallState} */
function withdraw(state) {
  if (state.withdrawn || state.ended) return state;
  if (!state.audiences.length) return { ...state, withdrawn: "told", ended: true };
  return giveUp({ ...state, withdrawn: "asked" });
}

/** @param {Page.CallState} state */
function giveUp(state) {
  if (!isGivenUp(state) || state.ended) return state;
  const counts = [state.released - 1, state.released].filter((count) => count >= 0);
  return { ...state, releases: counts.flatMap((count) => releasesOf(state, count)) };
}

/** @param {Page.CallState} state @param {number} seconds */
const watchOf = ({ schedule }, seconds) =>
  seconds > 0 && schedule.backupAfter !== null ? { seconds, isTaken: false } : null;

/** @param {Page.CallState} state @param {number} now */
function resume(state, now) {
  const isWaiting = state.confirmed && state.unseenAt !== null && !isUnseen(state, now);
  const watch = isWaiting ? watchOf(state, Math.ceil((state.unseenAt ?? 0) - now)) : null;
  const held = { mayBeHeld: true, holdsConfirmation: true };
  return { ...state, ...held, isResumed: true, hasReceipt: state.confirmed, watch };
}

/** @param {Page.CallState} state @param {Page.Choice} choice @returns {Page.CallState} */
function choose(state, { answer, epoch }) {
  const { schedule, audiences, mayBeHeld, isByRadio, released, releases, unseenFrom, unseenAt } = state;
  const lasting = { schedule, audiences, mayBeHeld, isByRadio, released, releases, unseenFrom, unseenAt };
  const claim = state.claim && state.claim.choice.epoch > epoch ? state.claim : null;
  const chosen = { isSent: true, answer, epoch, holdsConfirmation: mayBeHeld, claim };
  return { ...newState(state.isPractice), ...lasting, ...chosen, withdrawn: state.withdrawn };
}

/** @param {Page.CallState} state @param {Page.Receipt} receipt @param {number} now */
function takeReceipt(state, { lacksParts, unseenIn, wayBack }, now) {
  const watched = {
    watch: watchOf(state, unseenIn),
    unseenFrom: now,
    unseenAt: unseenIn ? now + unseenIn : null,
  };
  const next = { ...state, ...watched, wayBack, hasReceipt: true, officeLacksParts: lacksParts };
  return state.mayBeHeld && !lacksParts ? release(next, state.epoch - 1) : next;
}

/** @param {Page.CallState} state @param {number} count */
const releasesOf = (state, count) =>
  [...new Set([PART, ...audiencesAsked(state), LAST_RESORT])].map((form) => [form, count]);

/** @param {Page.CallState} state @param {number} lastEpoch */
function release(state, lastEpoch) {
  const releases = releasesOf(state, state.released);
  for (let epoch = Math.max(lastEpoch - EPOCHS_RELEASED + 1, 1); epoch <= lastEpoch; epoch++)
    releases.push([UNSEEN, epoch]);
  return { ...state, releases, released: state.released + 1 };
}

/** @param {Page.CallState} before @param {Page.Heard} heard @param {number} now */
function hear(before, { isRead, isClosed, transfer: choice, hasLastWords }, now) {
  const state = isRead && before.hasReceipt && isUnseen(before, now) ? release(before, before.epoch) : before;
  const isKnown = JSON.stringify(state.transfer?.choice) === JSON.stringify(choice);
  const notice = isKnown ? state.transfer : choice && { choice, at: now };
  return {
    ...state,
    isRead,
    isClosed,
    ended: state.ended && (isClosed || state.isPractice || !state.answer), // A close can be undone.
    transfer: choice && choice.epoch > state.epoch ? notice : null,
    hasLastWords,
  };
}

/** @param {Page.CallState} state */
function handOver(state) {
  const isWatchOwed = state.watch && !state.watch.isTaken && !state.isRead;
  if (!state.hasReceipt || state.releases.length || isWatchOwed) return state;
  const ended = state.ended || state.isPractice;
  return { ...state, confirmed: true, lacksParts: state.officeLacksParts, ended };
}

/** @param {{ at: number }} notice @param {number} seconds @param {number} now */
const hasWaited = ({ at }, seconds, now) => !(at <= now && now < at + seconds);

/** @param {Page.CallState} state @param {number} now */
function changeHands(state, now) {
  const { answer, transfer, claim, isRevoked, isRelocating } = state;
  if (!answer || state.ended) return state;
  if (transfer && !isRevoked)
    return state.hasLastWords || hasWaited(transfer, SECONDS.lastWords, now)
      ? choose(state, transfer.choice)
      : state;
  if (state.confirmed && state.isClosed && !isRevoked) return { ...state, ended: true };
  if (!claim) return state;
  if (!state.hasReceipt || isRevoked || isUnseen(state, now, SECONDS.watchMargin))
    return { ...choose(state, claim.choice), isRelocating };
  const mayStay = !accepts(state, claim.choice.answer) || hasWaited(claim, SECONDS.claim, now);
  return mayStay ? { ...choose(state, { answer, epoch: claim.choice.epoch }), isRelocating } : state;
}
