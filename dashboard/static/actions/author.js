// The author of a change: the token's name, or else a name that the user types and the browser remembers.

import { session } from "../shell/session.js";
import { field } from "../widgets/dialog.js";

export const knownAuthor = () => session.name ?? localStorage.getItem("author");

export function authorField() {
  if (session.name) return field("Your name", "author", { value: session.name, readonly: true });
  const onchange = (event) => localStorage.setItem("author", event.target.value);
  return field("Your name", "author", { value: knownAuthor(), autocomplete: "name", maxlength: 200, onchange });
}
