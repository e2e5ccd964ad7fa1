// Logging in and out, where the service asks for it. The token is traded for a cookie and is not kept by the page.

import { get, request } from "../core/api.js";
import { button, fill, html } from "../core/dom.js";
import { field, formDialog, openDialog } from "../widgets/dialog.js";
import { notice } from "../widgets/parts.js";

export const session = { role: "operator", name: null };
const otherTabs = new BroadcastChannel("session");
let asking = null;
let showsData = false;

/** Whether a form is open that a reload would empty. */
const isTyping = () => [...document.querySelectorAll("dialog[open]:has(form)")].some((each) => each !== asking);

async function resume() {
  if (!isTyping()) return location.reload();
  await checkSession();
  document.body.classList.remove("logged-out");
  asking?.close();
  dispatchEvent(new Event("changed"));
}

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
      otherTabs.postMessage("logged in");
      await resume();
    },
  });
}

async function logOut() {
  try {
    await request("DELETE", "/session");
  } catch (error) {
    const again = button("Try again", () => {
      dialog.close();
      logOut();
    });
    const problem = notice("bad", `You are still logged in. ${error.message}`);
    const content = html("div", { class: "stack" }, problem, html("div", { class: "buttons" }, again));
    const dialog = openDialog("Log-out failed", content);
    return;
  }
  otherTabs.postMessage("logged out");
  location.reload();
}

/** Loads the user's name and role. Throws if a log-in is required and there is none. */
export async function checkSession() {
  Object.assign(session, await get("/session"));
  showsData = true;
  document.body.classList.toggle("viewer", session.role === "viewer");
  const who = session.name ?? session.role;
  fill(
    document.getElementById("account"),
    session.login_required && button(`Log out ${who}`, logOut, { class: "quiet" }),
  );
}

otherTabs.onmessage = ({ data }) => (data === "logged in" ? resume() : location.reload());

// The session has ended. A reload clears its figures; behind an open form they are hidden instead.
addEventListener("unauthorised", () => {
  if (showsData && !isTyping()) return location.reload();
  document.body.classList.toggle("logged-out", showsData);
  fill(document.getElementById("account"), button("Log in", askForToken));
  askForToken();
});

// The Back button may bring a page from memory, as it was before a log-out.
addEventListener("pageshow", ({ persisted }) => persisted && session.login_required && location.reload());
