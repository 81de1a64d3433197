// The types that the pages' own modules share.
declare const RELEASE: { version: string; at_once: string[]; once_used: string[] };
declare class BarcodeDetector {
  constructor(options: { formats: string[] });
  detect(picture: ImageBitmap): Promise<{ rawValue: string }[]>;
}

declare namespace Page {
  type Child = Node | string | number | false | null | undefined | Child[];
  type Work = () => unknown;
  type TagOf<Spec> = Spec extends `${infer Tag}.${string}` ? Tag : Spec;
  /** The element that a spec such as "p.note.bad" makes. */
  type Built<Spec> = HTMLElementTagNameMap[TagOf<Spec> & keyof HTMLElementTagNameMap];
  type Properties<Target> = { [Name in keyof Target]?: Name extends "list" ? string : Target[Name] } & {
    [attribute: `${"aria" | "data"}-${string}`]: string | number | boolean;
  };

  type Look = { colour?: string; text?: string | number; square?: boolean; radius?: number; name?: string };
  type LeafletInternals = {
    _point: L.Point;
    _empty(): boolean;
    _renderer: { _drawing: boolean; _ctx: CanvasRenderingContext2D };
  };
  /** `width` is in pixels at zoom 16, and `from` is the least zoom at which it shows. */
  type Ink = { colour: string; edge?: string; width?: number; dashes?: number[]; from?: number };
  type Lettering = { colour: string; font: string; from: number; until?: number; badge?: [string, string] };
  type Named = { kind: string; name: string; run: number[] };
  type Tile = { zoom: number; x: number; y: number; paths: Map<string, Path2D>; named: Named[] };
  /** A tile, where it lies on a canvas. */
  type LaidTile = { tile: Tile; left: number; top: number; side: number };
  type Layers = { victims: boolean; routes: boolean; heat: boolean };
  type View = "scene" | "victims" | "transport" | "chat" | "staff";
  type Column = {
    title: string;
    key: (victim: Api.Victim) => string | number | null;
    cell?: (victim: Api.Victim) => Child;
  };
  type Transport = { hospital_names: string[]; ambulance_names: string[] };

  type ShownCall = Omit<Api.OwnCall, "state"> & {
    state: Api.Progress | "unsent";
    isPlain: boolean;
    isPractice: boolean;
  };
  type Mark = "by_hand" | "practice" | "cannot_hear" | "cannot_speak";
  type CallDraft = Record<"kind" | "text" | "note" | "service", string> & {
    place: Api.Place | null;
    marks: Mark[];
    details: Api.Details;
    at: number;
    /** When the phone's own fix was taken, by the phone's clock. */
    fix_at?: number | null;
  };
  /** `key` is empty if none can be used. One that is unsigned has an empty signature, and generation 0. */
  type KeptKeys = {
    anchor: Api.Base64;
    key: Api.Base64;
    generation: number;
    key_signature: Api.Base64;
    revocations: Api.Base64[];
  };
  type SavedPlace = { address: string; floor: string; place: Api.Place | null };
  /** A photo is the key of a blob. */
  type Outgoing = { id: string; at: number } & (
    { text: string } | { photo: string } | { place: Api.Place } | { wanted: number }
  );
  /** It is `sealed` or `plain` once a node has been in reach. */
  type OwnCall = {
    handle: string;
    draft: CallDraft;
    waiting: Outgoing[];
    activeAt: number;
    sealed: Sealed | null;
    plain: { isHandedOver: boolean; typed?: string; office?: string | null } | null;
  };
  type Shelf<Kept> = { read(): Kept; edit(change: (kept: Kept) => unknown): void };
  type Blobs = {
    get(key: string): Promise<Uint8Array | undefined>;
    put(key: string, value: Uint8Array): Promise<void>;
    count(prefix: string): Promise<number>;
  };

  type Audience = "first" | "backup" | "last_resort" | `near_${200 | 2500 | 20000}`;
  type Answer = { office: string; key: Api.Base64; signer: string };
  type Choice = { answer: Answer; epoch: number };
  /** Ids and salts are in hexadecimal. */
  type Ties = {
    number: number;
    uid: string;
    follows: string;
    isAfterAck?: boolean;
    salt?: string;
    read?: string;
  };
  type Frame = Ties & { kind: number; part: number; parts: number; data: Uint8Array; forgot?: string | null };
  /** `from` is the office's key, and empty for our own. A photo's `body` is the key of a blob. */
  type SealedMessage = Ties & {
    id: number;
    was?: string;
    from: string;
    kind: number;
    parts: number;
    body: string;
    at: number;
    progress: Api.Progress;
    position?: number;
  };
  type Sealed = {
    secret: Api.Base64;
    body: Api.Base64;
    place: Api.Place;
    attempts: Record<string, Api.Base64>;
    chosenAfter: number;
    messages: SealedMessage[];
    state: CallState;
    /** The first fix of a call that was made with none. */
    lateFix?: { place: Api.Place; at: number };
  };

  // The caller's state machine. call/caller/ says what each field means.
  type Notice = { choice: Choice; at: number };
  type CallState = Record<
    | "isResumed"
    | "isPractice"
    | "isSent"
    | "isPressing"
    | "mayBeHeld"
    | "isRevoked"
    | "holdsConfirmation"
    | "hasReceipt"
    | "officeLacksParts"
    | "confirmed"
    | "lacksParts"
    | "isRead"
    | "isClosed"
    | "hasLastWords"
    | "ended"
    | "isPinging"
    | "isUnanswered"
    | "isByRadio"
    | "isRelocating",
    boolean
  > & {
    schedule: { spreadAfter: number | null; backupAfter: number | null; replaceSilentOfficeAfter: number };
    audiences: number[];
    released: number;
    releases: number[][];
    answer: Answer | null;
    epoch: number;
    unseenFrom: number;
    unseenAt: number | null;
    watch: { seconds: number; isTaken: boolean } | null;
    transfer: Notice | null;
    claim: Notice | null;
    wayBack: string;
    quietSince: number;
    pingGap: number;
    withdrawn: "asked" | "told" | null;
  };
  type Receipt = { lacksParts: boolean; unseenIn: number; wayBack: string };
  type Heard = { isRead: boolean; isClosed: boolean; transfer: Choice | null; hasLastWords: boolean };
  type CallEvent =
    | { type: "Resumed" | "Late" | "ByRadio" | "MayBeHeld" | "WatchTaken" | "Revoked" | "Tick" | "Wrote" }
    | { type: "Pinged"; isAnswered: boolean }
    | { type: "Withdrew" | "WithdrawalTaken" }
    | { type: "Signed" | "Placed"; audiences: number[] }
    | { type: "Sent"; byThinLink: boolean }
    | { type: "Answered"; audience: number; answer: Answer }
    | ({ type: "Receipted"; epoch: number } & Receipt)
    | { type: "WatchEnded"; isSeen: boolean }
    | { type: "Released"; releases: number[][] }
    | ({ type: "Heard" } & Heard)
    | { type: "Claimed"; choice: Choice };
  type Confirm = { type: "Confirm"; epoch: number; parts: number | null; holdAfter: number | null };
  type Attempt = {
    type: "Attempt";
    audience: number;
    epoch: number;
    released: number;
    isPlaceless: boolean;
    holdAfter: number | null;
    giveWay: number;
    behind: Attempt | Confirm | null;
    after: number;
  };
  type Question = { type: "Question"; epoch: number; seconds: number };
  type Ping = { type: "Ping"; epoch: number; quietSince: number };
  type Want =
    | Ping
    | { type: "Again"; epoch: number; behind: Ping }
    | { type: "Relocate"; released: number; epoch: number }
    | { type: "Withdraw" }
    | { type: "AskCarrier" }
    | Attempt
    | Confirm
    | Question
    | { type: "Release"; releases: number[][] }
    | { type: "CopyForBackups"; epoch: number; released: number; behind: Question; onlyIfSilent: boolean };

  /** Its publications are in their packed form, and its times in seconds. */
  type Order = {
    publication?: Uint8Array;
    companions?: Uint8Array[];
    notBefore?: number;
    unless?: number | null;
    unlessReply?: Uint8Array;
    giveWay?: number;
    repeat?: number;
    holdAfter?: number | null;
    releases?: Uint8Array[];
    isAskedFor?: boolean;
    /** The caller is told if it waits for a radio. */
    isShown?: boolean;
  };
  type Declared = { id: number; isDeclared: boolean; isFinished: boolean; radio?: number | null };
  type Refusal = { order: number; reply: Uint8Array };
  type Declaration = {
    book: Uint8Array;
    incarnation: Uint8Array;
    wait: number;
    withdrawals: number[];
    refusals: Refusal[];
    orders: (Order & { id: number })[];
  };
  type Progress = {
    isSent: boolean;
    isLate: boolean;
    reply: Uint8Array | null;
    radio: number | null;
    isBarred: boolean;
  };
  /** An order is made only when its key is new. */
  type Wanted = {
    key: string;
    make(idOf: (key: string) => number): Promise<Order>;
    hear(progress: Progress): void;
  };
  type Unsent = {
    call: Partial<Record<"kind" | "text" | "note" | "service" | "typed", string>> & {
      fix?: Api.Place | null;
    };
    later: string[];
  };

  type Route = keyof Api.WaitingRoutes;
  type Shown = Partial<Verdict> & { tag?: string };
  type Deed = { [Name in Route]: { route: Name; fields: Api.WaitingRoutes[Name] } }[Route] & Shown;
  /** A deed on the shelf. It stays there if it is refused, or has a `reading` that must be seen. */
  type Waiting = Shown & {
    number: number;
    id: string;
    by: string;
    incident: string;
    madeAt: number;
    route: Route;
    fields: Partial<Api.WaitingRoutes["enter_victim"] & Api.Draft & Api.ChipRecord & { photo: string }>;
    refusal?: Api.Refusal;
    isPassing?: boolean;
    reading?: Api.Reading;
  };
  type KnownEvent = Api.VictimEvent & { isWaiting?: boolean; isRefused?: boolean };
  type KnownVictim = Api.Victim & { tags: string[]; history: KnownEvent[]; after: string[] } & {
    sightings: Api.Sighting[];
  };
  type Located = Api.Place & { id: string; category: Api.Category | null };
  type Verdict = { category: Api.Category; label?: string; warnings?: string[] };
  /** What a tag says of itself. */
  type Claim = { id: string; category?: Api.Category; record?: string };

  type WorkerEvent = { request: Request; waitUntil(work: unknown): void; respondWith(answer: unknown): void };
  type Worker = {
    skipWaiting(): Promise<void>;
    clients: { claim(): Promise<void> };
    addEventListener(name: string, handle: (event: WorkerEvent) => void): void;
  };

  /** The `victim` who is looked at again, or the `tag` of a new one, or neither. */
  type Subject = { victim?: string; tag?: string; basis?: Api.Basis; incident?: string };
  type TriageUnderWay = Subject & { protocol: string; answers: Api.Answers };
  type Triage = TriageUnderWay | (Subject & { protocol?: string; answers?: null });
  type TagNews = {
    verdict: Api.Reading["verdict"] | "saved" | "unchecked" | "photo_waits";
    tag: (Claim & { form: string }) | null;
  };
  /** What each of the responder's tabs can be opened on. */
  type TabSubjects = { next: never; triage: Triage; tags: TagNews; chat: string };
  type TabName = keyof TabSubjects;
  type Tab<Name extends TabName> = {
    element: HTMLElement;
    update(state: Api.MemberState): unknown;
    open?(subject: TabSubjects[Name]): unknown;
  };
  type Device = {
    /** The incident on the screen. */
    current: string | null;
    /** Only on the responder's page. */
    state: Api.StaffState | null;
    /** From the browser. */
    fix: Api.LatLon | null;
    isCutOff: boolean;
    refresh(): unknown;
    show<Name extends TabName>(tab: Name, subject?: TabSubjects[Name]): void;
    ask: Api.Asker<Api.IncidentRoutes>;
    /** Asks, then refreshes the page. */
    act: Api.Asker<Api.IncidentRoutes>;
  };

  type Asking = { token: string; number: string };
  /** What common/memory.js keeps under each key. */
  type Stored = CallersStored & {
    token: string;
    pass: string;
    member: string;
    asking: Asking;
    language: string;
    kind: string;
    unsent: Unsent;
    "place given": number;
    adopted: boolean;
    deployment: Api.Deployment;
    anchor: string;
    places: SavedPlace[];
    cannot_hear: boolean;
    cannot_speak: boolean;
    selected: number;
    incident: string;
    layers: Layers;
    tab: TabName;
    dismissed: string[];
    audience: string;
    "last state": Api.StaffState;
    victims: { incident: string; victim: Api.VictimDetail }[];
    "set aside": TriageUnderWay[];
    notices: string[];
    closed: string;
    lingering: string;
    protocol: string;
    triage: Triage;
    view: View;
    [draft: `draft ${string}`]: string;
  };
  type Recall = {
    <Key extends keyof Stored>(key: Key): Stored[Key] | null;
    <Key extends keyof Stored>(key: Key, otherwise: Stored[Key]): Stored[Key];
  };
}
