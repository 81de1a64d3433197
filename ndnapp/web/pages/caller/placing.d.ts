// The types of the caller's place picker.
declare namespace Placing {
  type Angle = { value: number; axis: string; parts: number; isMarked: boolean; point: string };
  /** `isView` if a link gave the middle of a map, and no pin. */
  type Reading = { place: Api.Place; isSwapped?: boolean; isView?: boolean };
  type Prefix = "" | "practice ";
  type Fix = { place: Api.Place; at: number };
  /** A point that holds only while the address field still has these words. */
  type Chosen = { address: string; place: Api.Place };
  /** What the caller gave, and when, in milliseconds. */
  type Given = { typed: string; address: string; floor: string; chosen: Chosen | null; at: number };
  /** Earlier releases did not write `isMeant`, and saved the phone's fix without asking. */
  type Saved = Page.SavedPlace & { isMeant?: boolean };
  type Row = [
    kind: string,
    name: string,
    japanese: string,
    town: string,
    keys: string,
    lat: number,
    lon: number,
    radius: number,
    block?: Block,
  ];
  type Block = [towns: string[], number: string, hasChome: boolean];
  type Index = { places: Row[]; is_whole: boolean };
  type Match = { name: string; japanese: string; town: string; kind: string; place: Api.Place };
  /** `isLoose` if some of the words had to be left out. */
  type Found = { matches: Match[]; count: number; isLoose: boolean; isFirstExact: boolean };
  type Book = { find(text: string): Found; isEmpty: boolean; isWhole: boolean };
}

declare namespace Page {
  interface CallersStored {
    "map bounds": Api.Tiles["bounds"];
    "practice place given": number;
    "place chosen": Placing.Chosen;
    "practice place chosen": Placing.Chosen;
    "place set aside": Placing.Given;
    "practice place set aside": Placing.Given;
  }
}
