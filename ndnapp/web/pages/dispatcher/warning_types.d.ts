// The routes of web/warning_desk.py, and what the page keeps of a warning that is being written.
declare namespace Warnings {
  type Wording = { language: string; event: string; instruction: string };
  type Words = Wording & { headline: string; description: string; where: string };
  type Count = { at_least: number; lacking: number; as_of: number } | null;
  type Listed = Api.Warning & {
    id: string;
    severity: string;
    translations: Words[];
    replaces: string[];
    may_change: boolean;
    nodes: Count;
  };
  type Cancelled = { id: string; office: string; at: number; translations: Words[]; nodes: Count };
  type State = {
    warnings: Listed[];
    cancelled: Cancelled[];
    may_warn: boolean;
    may_act: boolean;
    is_current: boolean;
  };
  type Corner = [lat: number, lon: number];
  type Shapes = { polygons: Corner[][]; circles: [lat: number, lon: number, metres: number][] };
  type Ready = {
    languages: Record<string, string>;
    texts: Record<string, { severity: string; all_clear: boolean; wordings: Wording[] }>;
  };
  type Order = {
    id: string;
    wordings: Wording[];
    severity: string;
    hours: number;
    area: string;
    corners: Corner[];
    where: string;
    exercise: boolean;
    all_clear: boolean;
    updates: string;
  };
  type Preview = {
    office: string;
    exercise: boolean;
    all_clear: boolean;
    sent: number;
    expires: number;
    translations: Words[];
    leaves_area: boolean;
  };
  type Row = Wording & { isOn: boolean };
  type Text = { rows: Row[]; ready: string; severity: string; all_clear: boolean };
  type Draft = Omit<Order, "wordings"> &
    Text & {
      /** The rows as they were before anyone typed. */
      original: Row[];
      /** What a ready text took the place of. */
      before?: Text & { original: Row[] };
      /** It was sent as it now is, and no answer came. */
      isTried?: boolean;
      /** Its id belongs to a warning that says something else. */
      isSpent?: boolean;
    };
  type Routes = {
    warnings: [{ count: boolean }, State];
    warning_area: [{ id: string }, Shapes];
    ready_warnings: [Record<string, never>, Ready];
    preview_warning: [{ draft: Order }, Preview];
    warn: [{ draft: Order }, { id: string }];
    cancel_warning: [{ id: string }, { id: string }];
  };
  type Screen = {
    title: string;
    body: Page.Child;
    /** Three places. Only a confirmation has the middle one, so that no second click can land on it. */
    left?: Page.Child;
    confirm?: Page.Child;
    right?: Page.Child;
    back: () => void;
    update?: () => void;
    draft?: Draft;
  };
}
