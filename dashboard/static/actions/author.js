// Who is acting: the name of the token, else what the user says, remembered for next time.

import { session } from "../shell/session.js";
import { field } from "../widgets/dialog.js";

export const knownAuthor = () => session.name ?? localStorage.getItem("author");

export function authorField() {
  if (session.name) return field("Your name", "author", { value: session.name, readonly: true });
  const onchange = (event) => localStorage.setItem("author", event.target.value);
  return field("Your name", "author", { value: knownAuthor(), autocomplete: "name", maxlength: 200, onchange });
}
