// The JSON that the servers in ndnapp/web take and give, as far as the pages use it. The caller's
// routes are generated, in routes.d.ts.
declare namespace Api {
  type Nothing = Record<string, never>;
  type Base64 = string;
  type File = { data: Base64 };
  type Values = Record<string, string | number | null>;
  type Refusal = { code: string; values?: Values };
  type LatLon = [lat: number, lon: number];
  type Place = { lat: number; lon: number; accuracy_m?: number | null };
  type MaybePlace = Place | { lat: null; lon: null };
  type Tiles = { min_zoom: number; max_zoom: number; credit: string; bounds: LatLon[]; shapes: boolean };
  type Drawn = [kind: string, english: string, japanese: string, dimensions: number, runs: number[][]];
  type Nearest = { name: string; name_ja: string | null; distance_m: number };
  type Whereabouts = { nearest?: Nearest | null };
  type Match = Place & Whereabouts & Record<"name" | "name_ja" | "town", string | null> & { kind: string };
  type Trouble = { check: string; detail: string; day: string | null };
  type Warning = {
    office: string;
    exercise: boolean;
    all_clear: boolean;
    expires: number;
    sent: number | null;
    may_be_out_of_date: boolean;
    event: string;
    headline: string;
    description: string;
    instruction: string;
    where: string;
    ending?: "cancelled" | "past" | null;
    audience?: string;
    sender_name?: string;
  };

  // Calls
  type Progress = "queued" | "sent" | "received" | "read";
  type CallMessage = {
    id: number;
    mine: boolean;
    text: string;
    at: number;
    photo_bytes?: number;
    kind: "text" | "photo" | "callback" | "close" | "photo_waits" | "photo_wanted";
    state: Progress | "delivered" | "undelivered";
  };
  type Details = { name?: string; address?: string; floor?: string; fix?: Place };
  type Orders = Routes.Caller["orders"][0];
  type Area = Routes.Area;
  type Deployment = Routes.Deployment;
  /** As the page shows it, whether the phone or the node makes it. */
  type OwnCall = Pick<Routes.OwnCall, "office" | "ended" | "text"> &
    Partial<Pick<Routes.OwnCall, "placeless" | "unseen" | "unanswered" | "radio_wait_s" | "withdrawn">> & {
      state: Progress;
      place: Place | null;
      messages: CallMessage[];
      askable?: number[];
    };
  type Answer = "accepted" | "on_the_way" | "arrived" | "clear";
  type CalloutStep = Answer | "dispatched" | "recalled";
  type Steps = { unit: string; step: CalloutStep; times: Partial<Record<CalloutStep, number>> };
  type OtherPlace = Place & { what: string; distance_m: number };
  type Callout = Place &
    Steps & { number: number; distance_m: number | null; exercise?: string | null } & {
      nearest?: string;
      urgent?: boolean;
      news?: string;
      moved_m?: number;
      other_place?: OtherPlace | null;
    } & Record<"id" | "incident" | "kind" | "text" | "medical_note" | "name" | "address" | "floor", string>;

  // Victims
  type Category = "red" | "yellow" | "green" | "grey" | "black";
  type Stage = "found" | "in_care" | "at_post" | "evacuated" | "at_hospital";
  type Sex = "female" | "male" | "other";
  type Person = {
    name: string | null;
    age: number | null;
    age_months?: number | null;
    sex: Sex | null;
    paper_tag: string | null;
  };
  type Findings = {
    protocol?: string | null;
    answers?: Record<string, string | number>;
    score?: number | null;
    level?: number | null;
  };
  type GivenDetails = Partial<Person> & { note?: string; photo?: Base64 };
  type Victim = MaybePlace &
    Whereabouts &
    Person &
    Findings & {
      photo_record: string | null;
      known_as: string[];
      ambulance: string | null;
      disputed_hospitals: string[];
      assessed_at?: number | null;
      assessed_by?: string | null;
      cautions?: string[];
      not_breathing?: boolean;
      id: string;
      category: Category | null;
      stage: Stage;
      place: string | null;
      note: string | null;
      conflict: Category[];
      overdue: boolean;
      provisional: boolean;
      doubted: string[];
      unread: string[];
      shared_tag: boolean;
    };
  type VictimEvent = {
    record: string;
    at: number;
    by: string;
    stage: Stage | null;
    note: string | null;
    retracted: boolean;
    assessment: (Findings & { category: Category; reason: string | null }) | null;
    tag?: string;
    same_as?: string | null;
    lost?: boolean;
    retracts?: string[];
    has_photo?: boolean;
    lat?: number | null;
    lon?: number | null;
    level?: number | null;
    age_months?: number | null;
    place?: string | null;
    ambulance?: string | null;
    details?: Partial<Person>;
  };
  type Sighting = Victim & { records: string[] };
  type VictimDetail = Victim & { tags: string[]; history: VictimEvent[]; sightings?: Sighting[] };
  type Counts = {
    total: number;
    by_category: Record<Category | "unassessed", number>;
    by_stage: Record<Stage, number>;
    by_category_and_stage: Record<Category | "unassessed", Record<Stage, number>>;
  };
  type Answers = Record<string, string>;
  type Observed = GivenDetails & {
    ambulance?: string;
    category?: Category;
    reason?: string;
    level?: number;
    at: LatLon | null;
    protocol?: string;
    answers?: Answers;
    note?: string;
    stage?: Stage;
    place?: string;
  };
  type ChipRecord = { media_type: string; payload: Base64 };
  type Reading = {
    verdict: "genuine" | "older" | "copied" | "altered" | "other_incident" | "unverified";
    tag: { id: string; form: string } | null;
    victim: VictimDetail | null;
  };

  // Hospitals and ambulances
  type Bed = Exclude<Category, "black">;
  type HospitalLoad = { name: string; beds: Record<Bed, number>; taken: Record<Bed, number> };
  type Hospital = HospitalLoad & { open: boolean; on_the_way: string[]; distance_m: number | null };
  type Ride = { victim: string; hospital: string | null; left_at: number; arrived_at: number | null };
  type Ambulance = { name: string; in_service: boolean; aboard: string[]; rides: Ride[] };
  type Queued = Victim & { suggested_hospital: string | null };
  type SituationReport = {
    incident: Incident;
    at: number;
    by: string;
    counts: Counts;
    posts: Post[];
    hospitals: HospitalLoad[];
    beds_free: Record<Bed, number>;
    staff: Record<string, number>;
    needing_support: string[];
    at_unlisted_posts: Record<string, number>;
    not_breathing: number;
    overdue: number;
    awaiting_transport: number;
    without_bed: number;
    ambulances_free: number;
    ambulances_carrying: number;
  };

  // Routes on the field
  type Post = Place & { name: string; capacity: number | null; present: number };
  type Way = Place & { distance_m: number; bearing_deg: number; direction: string };
  type Stop = Way & Whereabouts & { id: string; category: Category | null };
  type Walk = {
    distance_m: number;
    by: "streets" | "no_map" | "open" | "unconnected" | "blocked";
    line: LatLon[];
  };
  type Block = Place & { id: string; radius_m: number; street: string; note: string; by: string };
  type MapUse = { state: "in_use" | "none" | "unnamed" | "missing" | "different" };
  type Streets = { blocks: Block[]; map: MapUse };
  type Plan = {
    walks: Record<string, Walk[]>;
    unplaced: string[];
    unlocated: string[];
    unattended: string[];
  };
  type Trip = Omit<Plan, "walks" | "unattended"> & {
    walks: Walk[];
    victim: Victim | null;
    given_up: Stop[];
    job: string;
    claimed: boolean;
    arrived: boolean;
    treating: string | null;
    beaten_by: string | null;
    next: Stop | null;
    route: Stop[];
    post: (Way & { name: string }) | null;
  };

  // Incidents and their staff
  type Report = Place & { id: string; by: string; summary: string; undecided: boolean };
  type Incident = Place & {
    id: string;
    state: "created" | "verified" | "inactive";
    kind: string;
    risk: number;
    radius_m: number;
    summary: string;
    generator: string;
    agency: string;
    ratified_by: string | null;
    resources: Record<string, number>;
    reported: Report[];
    participants?: string[];
    access: { invite_only: boolean };
    exercise?: string | null;
  };
  type Member = MaybePlace & {
    name: string;
    agency: string | null;
    role: string | null;
    state: string | null;
    last_heard: number | null;
  };
  type Act = { act: string; by: string; at: number; provisional: boolean };
  type IncidentDetail = Incident & {
    roster: Member[];
    notes: string[];
    history: Act[];
    forks: { writer: string }[];
  };
  type ChatMessage = {
    id: string;
    from: string;
    to: string;
    at: number;
    text: string;
    attachment: { media: string; complete: boolean } | null;
  } & ({ delivered_to: string[]; read_by: string[] } | { delivered_to: null; read_by: null });
  type Draft = { text?: string; attachment?: Base64; role?: string; to?: string };
  type Signal = { call: string; step: "offer" | "answer" | "end"; sdp: string };
  type Alert = { id: string; text: string; incident: string | null; exercise?: boolean } & (
    | { kind: "ratify" | "assigned" | "callout" | "message" | "fork" }
    | { kind: "revoked" | "strangers" | "removed" | "report" }
    | { kind: "callout_news" | "recalled"; call: number }
    | {
        kind: "doubted" | "unread" | "shared_tag" | "after_close" | "reassigned" | "not_breathing";
        victims: string[];
      }
    | { kind: "same_paper_tag"; victims: string[] }
    | { kind: "unreadable"; count: number }
    | { kind: "post_full"; post: string; count: number }
    | { kind: "warning"; warning: Warning }
    | ({ kind: "support"; by: string; words: string; distance_m: number | null } & {
        request: string;
        coming?: string[];
      } & MaybePlace)
  );
  type Request = MaybePlace & {
    id: string;
    by: string;
    at: number;
    text: string;
    alerted: string[];
    coming: string[];
    cleared_by: string | null;
  };
  type Basics = {
    name: string;
    role: string;
    now: number;
    current: string | null;
    incidents: Incident[];
    has_map: boolean;
    troubles?: Trouble[];
    site?: string;
    residents?: Resident[];
    exercises?: { id: string; name: string }[];
  };
  type AnyStaffState = Basics & { alerts: Alert[]; has_route: boolean; position: Place | null } & {
    callouts?: Callout[];
  };
  type MemberState = AnyStaffState &
    Streets & {
      is_member: true;
      current: string;
      roster: Member[];
      near: string[];
      not_on_the_roster: string[];
      posts: Post[];
      messages: ChatMessage[];
      signals: (Signal & { from: string })[];
      own_request?: Request | null;
    };
  type StaffState = MemberState | (AnyStaffState & { is_member: false; own_request?: undefined });
  type Overview = Basics &
    Partial<Streets> & {
      is_member: boolean;
      alerts: Alert[];
      staff: string[];
      incident?: IncidentDetail;
      near?: string[];
      victims?: Victim[];
      posts?: Post[];
      counts?: Counts;
      hospitals?: Hospital[];
      ambulances?: Ambulance[];
      requests?: Request[];
      at_unlisted_posts?: Record<string, number>;
    };

  // A site's staff
  type SignedIn = { token: string; pass: string | null; name: string; role: string };
  type Entrance = Pick<SignedIn, "name" | "role"> & {
    site: string;
    is_private: boolean;
    secure_address: string | null;
    state: "in" | "asking" | "out";
  };
  type StaffPhone = { id: string; kind: string; site: string; at: number } & {
    approved_by: string;
    withdrawn_by: string | null;
  };
  type StaffMember = {
    name: string;
    role: string;
    is_walk_in: boolean;
    site: string | null;
    since: number | null;
    has_card: boolean;
    card_withdrawn_by: string | null;
    phones: StaffPhone[];
  };
  type SignInRequest = { id: string; name: string; kind: string; is_member: boolean; is_held: boolean };
  type Resident = {
    id: string;
    kind: string;
    lines: string[];
    lat: number | null;
    lon: number | null;
    marks: string[];
    is_withdrawn: boolean;
    at: number;
    answered_by: string;
  };
  type Invitation = { name: string; code: string; link: string; qr: string[]; minutes: number };
  type SiteRoutes = Record<"withdraw" | "restore", [{ staff: string; phone?: string }, unknown]> & {
    entrance: [Nothing, Entrance];
    present_card: [{ code: string; pin: string; kind: string }, SignedIn];
    scan_card: [{ photo: Base64 }, { fragment: string }];
    resume: [{ sealed: string }, SignedIn];
    accept_invitation: [{ code: string; kind: string }, SignedIn];
    ask_to_sign_in: [{ name: string; kind: string }, Page.Asking];
    roll: [Nothing, { staff: StaffMember[]; requests: SignInRequest[] }];
    approve: [
      { request: string; number: string; code: string; pin: string; incident: string | null },
      unknown,
    ];
    answer_resident: [{ id: string; is_done: boolean }, unknown];
    refuse: [{ request: string }, unknown];
    invite: [{ name: string; role: string; incident: string | null }, Invitation];
  };

  // Each server's routes, as `name: [request, result]`. A result that no page reads is `unknown`.
  type Plain = [Nothing, unknown];
  type CommonRoutes = {
    sign_in: [Nothing, { token: string }];
    sign_out: Plain;
    locate: [{ text: string }, Place];
    search: [{ text: string }, { matches: Match[]; count: number }];
    links: [Nothing, Record<string, string>];
  };
  type SealedRoutes = Pick<Routes.Caller, "statement" | "orders">;
  type CallerRoutes = Omit<Routes.Caller, keyof SealedRoutes | keyof CommonRoutes>;
  type StaffRoutes = {
    state: [{ incident: string | null; language: string; even_closed?: boolean }, StaffState];
    overview: [{ incident: string | null; language: string }, Overview];
    open: [
      { kind: string; risk: number; radius_m: number; summary: string; at: LatLon; exercise: string | null },
      Incident,
    ];
    begin_exercise: [{ name: string; exercise: string }, unknown];
    end_exercise: [{ exercise: string }, unknown];
    answer_callout: [{ callout: string; step: Answer }, unknown];
    split: [{ report: string }, Incident];
    here: [{ at?: LatLon | null; state?: "free" | "away" }, unknown];
  };
  /** The staff's routes that also take an `incident`, which common/device.js adds. */
  type IncidentRoutes = Record<"arrive" | "finish" | "release", [{ victim?: string }, Trip]> & {
    next: [Nothing, Trip];
    go: [{ victim: string }, Trip];
    plan: [Nothing, Plan];
    join: [{ incident?: string }, unknown];
    ratify: [{ incident?: string; at: LatLon | null }, unknown];
    assign: [{ staff: string[] }, unknown];
    remove: [{ staff: string }, unknown];
    update: [{ resource?: string; count?: number; at?: LatLon }, unknown];
    merge: [{ other: string }, unknown];
    abort: Plain;
    close: Plain;
    keep: Plain;
    reopen: Plain;
    reassign: [{ victim: string; to: string | null }, unknown];
    place_post: [
      { name: string; at: LatLon; capacity: number | null; is_new?: boolean; unlimited?: boolean },
      unknown,
    ];
    block: [{ at: LatLon; radius_m: number; note: string }, unknown];
    unblock: [{ block: string }, unknown];
    use_map: Plain;
    close_post: [{ name: string }, unknown];
    support: [{ at: LatLon | null; incident: string } | { cancel: true }, unknown];
    answer_support: [
      { request: string; answer: "coming" | "not_coming" | "cleared"; incident?: string },
      unknown,
    ];
    messages: Plain;
    attachment: [{ message: string; by_radio?: boolean }, File];
    signal: [Signal & { to: string }, unknown];
    victim: [{ victim: string }, VictimDetail];
    victims: [Nothing, { victims: Victim[] }];
    retracted_victims: [Nothing, { victims: Victim[] }];
    restore_victim: [{ victim: string }, unknown];
    retract: [{ victim: string; reason: string } & ({ record: string } | { seen: string[] }), unknown];
    merge_victims: [{ victim: string; other: string }, unknown];
    split_victim: [{ victim: string; record: string; tag?: string }, unknown];
    replace_tag: [{ victim: string; tag: string }, unknown];
    fhir: [{ victim: string }, unknown];
    export: [Nothing, File];
    import: [{ data: Base64; form: string; update: boolean }, { added: number; updated: number }];
    victim_photo: [{ victim: string }, File];
    find_victims: [{ text: string; with_photo: boolean }, { count: number; victims: Victim[] }];
    queue: [{ most: number }, { victims: Queued[]; without_bed: number }];
    set_hospital: [{ name: string; beds: Partial<Record<Bed, number>>; at?: LatLon }, unknown];
    close_hospital: [{ name: string }, unknown];
    add_ambulance: [{ name: string }, unknown];
    remove_ambulance: [{ name: string }, unknown];
    depart: [{ ambulance: string; victims: string[]; to: string; from_stage: Stage }, unknown];
    hand_over: [{ ambulance: string; victims: string[]; to?: string }, unknown];
    situation_report: [Nothing, SituationReport];
    chip_record: [{ victim: string; chip: string; holds: ChipRecord | null }, ChipRecord];
  };

  /** The requests that can wait on a phone. responder/waiting.js adds `incident` and `origin`. */
  type Basis = { seen?: string[]; after?: string[]; is_one_person?: boolean };
  type WaitingRoutes = {
    enter_victim: Observed & Basis & { tag: string };
    enter_message: Draft;
    read_photo: { photo: Base64 };
    read_code: { text: string };
    read_chip: ChipRecord & { chip: string };
  };

  /** The fields may be left out only where the route needs none. */
  type Arguments<Fields, More extends unknown[]> = {} extends Fields
    ? [Fields?, ...Partial<More>]
    : [Fields, ...Partial<More>];
  type Asker<Routes extends Record<string, [object, unknown]>, More extends unknown[] = []> = <
    Name extends keyof Routes & string,
  >(
    route: Name,
    ...rest: Arguments<Routes[Name][0], More>
  ) => Promise<Routes[Name][1]>;
  /** Where servers share a route's name, the request's fields tell which is meant. */
  type Ask = Asker<CommonRoutes & SiteRoutes, [token: string]> &
    Asker<CallerRoutes> &
    Asker<StaffRoutes> &
    Asker<SealedRoutes>;
}
