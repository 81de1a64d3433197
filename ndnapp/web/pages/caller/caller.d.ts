// The types that only the caller's page has.
declare namespace Caller {
  /** Who would read a call that went now, if it is not the office alone. */
  type Exposure = { kind: "unsealed" | "stranger"; anchor: string };
  type Call = Page.OwnCall & {
    /** Those that the caller has been warned of, and has not stopped. */
    accepted?: Exposure[];
    secret?: Api.Base64;
    isStopped?: boolean;
    /** The key of the site whose staff the caller has chosen to tell. */
    staffTold?: Api.Base64;
    isWithdrawn?: boolean;
    /** To the node that makes a plain call. */
    withdrawalWasSent?: boolean;
    /** The deployment that it is sealed for. */
    anchor?: string;
    /** The last position that was sent after the call. */
    reported?: { at: number; fix: Api.Place };
    /** It waits until then for the phone's first fix. */
    waitsUntil?: number;
  };
  type Mode = "asking" | "practising" | "practice ended";
  type View = Page.ShownCall & { isOfficeSilent: boolean };
}

declare namespace Page {
  interface CallersStored {
    /** By anchor, for each deployment that the caller trusts. */
    keys: Record<string, KeptKeys>;
    "clock offset": number;
    "text written": number;
    "text set aside": string;
    "in charge": { tab: string; beat: number };
  }
}
