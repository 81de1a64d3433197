// Generated from the servers' signatures by tests/web/route_types.py. Do not edit it.
declare namespace Routes {
  type Area = { circles: Array<Circle>; polygons: Array<Array<[number, number]>> };
  type CallerState = { call: OwnCall | null; coverage: Circle | null; services: Array<string>; warnings: Array<InForce> };
  type Circle = { accuracy_m: number | null; lat: number; lon: number };
  type Deployment = { anchor: string; certificate_ends_at?: number | null; coverage: Circle | null; generation?: number; key: string; key_signature?: string; now: number; revocations: Array<string>; services: Array<string>; site?: SiteNews; warnings: Array<PublicWarning> };
  type Exchanged = { attachment: string; inbox: Record<string, string>; report: string };
  type File = { data: string };
  type InForce = { all_clear: boolean; audience: string; description: string; descriptor: string; ending: "cancelled" | "past" | null; event: string; exercise: boolean; expires: number; headline: string; id: string; instruction: string; may_be_out_of_date: boolean; office: string; sender: string; sender_name: string; sent: number | null; severity: string; where: string };
  type OwnCall = { ended: boolean; kind: string; messages: Array<OwnMessage>; office: string | null; place: Circle | null; placeless: boolean; radio_wait_s: number | null; state: "queued" | "read" | "received" | "sent" | "failed"; text: string; unanswered: boolean; unseen: boolean; withdrawn: "asked" | "told" | null };
  type OwnMessage = { at: number; id: number; kind: "callback" | "close" | "photo" | "photo_waits" | "photo_wanted" | "text"; mine: boolean; photo_bytes?: number; state: "queued" | "read" | "received" | "sent"; text: string; via?: string };
  type Placed = { problem: string | null };
  type PublicWarning = { all_clear: boolean; area: Area | null; audience: string; description: string; descriptor: string; ending: "cancelled" | "past" | null; event: string; exercise: boolean; expires: number; headline: string; id: string; instruction: string; may_be_out_of_date: boolean; office: string; sender: string; sender_name: string; sent: number | null; severity: string; translations?: Array<Translation>; where: string };
  type SiteNews = { is_cut_off?: boolean; staff_key?: string };
  type StaffsAnswer = { is_answered: boolean };
  type Statement = { answer: string };
  type Translation = { area: Area | null; audience: string; description: string; event: string; headline: string; instruction: string; language: string; sender_name: string; where: string };
  type Withdrawn = { withdrawn: "asked" | "told" | null };
  type Caller = {
    call: [{ kind: string; text?: string | null; note?: string | null; typed?: string | null; fix?: Record<string, unknown> | null; service?: string | null; marks?: Array<string> | null; details?: Record<string, unknown> | null; fix_age_s?: number | null; age_s?: number | null }, Placed];
    deployment: [{ language?: string | null }, Deployment];
    locate: [{ text: string }, Circle];
    orders: [{ declaration: string; listen: Array<string>; receipts: Record<string, string> }, Exchanged];
    photo: [{ id: number }, File];
    say: [{ text?: string | null; photo?: string | null; place?: Record<string, unknown> | null; id?: string | null }, Record<string, unknown>];
    state: [{ place?: Record<string, unknown> | null; language?: string | null }, CallerState];
    statement: [{ request: string }, Statement];
    tell_staff: [{ sealed: string }, StaffsAnswer];
    withdraw: [Record<string, never>, Withdrawn];
  };
}
