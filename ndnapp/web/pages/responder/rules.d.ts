// ndnapp/triage/rules.json, and what it gives.
declare namespace Rules {
  type Known = Record<string, string | number>;
  type Condition =
    | ["is", name: string, ...values: string[]]
    | ["over" | "at_least" | "under", name: string, limit: number]
    | ["scores", score: number]
    | ["all" | "any" | "any_measured", ...Condition[]];
  type Question = { text: string; choices?: string[]; span?: [least: number, most: number]; whole?: boolean };
  type Rule = [step: number, category: Api.Category, when: Condition, label?: string];
  type Protocol = {
    rules: Rule[]; scored?: boolean; edition: string; blind_spot?: string;
    assumed?: Known; wording?: Record<string, string>; warnings?: { when: Condition; text: string }[];
  };
  type Book = {
    questions: Record<string, Question>; protocols: Record<string, Protocol>;
    red_elsewhere: Record<string, { when: Condition; text: string }>;
    trauma_score: Record<string, [when: Condition, points: number][]>;
  };
  type Outcome = {
    question: null; category: Api.Category; step: number; score: number | null; warnings: string[];
    label?: string;
  };
  type Assessment = Outcome | { question: Question; next: string };
}
