// Who is acting: the name of the token, else what the user says, remembered for next time.

import { session } from "../shell/session.js";
import { field, selectField } from "../widgets/dialog.js";

export const knownAuthor = () => session.name ?? localStorage.getItem("author");

/** With `parties`, the author is one of them. */
export function authorField(parties = []) {
  if (session.name) return field("Your name", "author", { value: session.name, readonly: true });
  const node = parties.length
    ? selectField("Party", "author", Object.fromEntries(parties.map((party) => [party, party])), knownAuthor())
    : field("Your name", "author", { value: knownAuthor(), autocomplete: "name" });
  node.addEventListener("change", (event) => localStorage.setItem("author", event.target.value));
  return node;
}
