// Logging in, where the service asks for it. The token is traded for a cookie and is not kept by the page.

import { get, request } from "../core/api.js";
import { button, fill } from "../core/dom.js";
import { field, formDialog } from "../widgets/dialog.js";

export const session = { role: "operator", name: null };
let asking = null;

function askForToken() {
  if (asking?.open) return;
  asking = formDialog({
    title: "Log in",
    content: field("Token", "token", {
      type: "password",
      autocomplete: "current-password",
      hint: "An operator's token allows changes. A viewer's token is read-only.",
    }),
    submitLabel: "Log in",
    async submit({ token }) {
      await request("POST", "/session", { json: { token } });
      location.reload();
    },
  });
}

async function logOut() {
  await request("DELETE", "/session");
  location.reload();
}

/** Loads the user's name and role. Throws if a log-in is required and there is none. */
export async function checkSession() {
  Object.assign(session, await get("/session"));
  document.body.classList.toggle("viewer", session.role === "viewer");
  const who = session.name ?? session.role;
  fill(
    document.getElementById("account"),
    session.login_required && button(`Log out ${who}`, logOut, { class: "quiet" }),
  );
}

addEventListener("unauthorised", () => {
  fill(document.getElementById("account"), button("Log in", askForToken));
  askForToken();
});
