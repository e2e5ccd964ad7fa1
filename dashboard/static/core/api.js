// The HTTP API. Addresses are relative, so that the dashboard also works behind a proxy's path prefix.

import { setClock } from "./time.js";

export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export function apiUrl(path, query = {}) {
  const url = new URL(`api/v1${path}`, document.baseURI);
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values].flat()) if (value != null) url.searchParams.append(name, value);
  }
  return url;
}

export function turbinePath(id) {
  return `/turbines/${encodeURIComponent(id)}`;
}

/** Why a request got no answer. An upload also fails if its file has changed, or if it is refused before its end. */
async function whyUnanswered(file) {
  const succeeds = (promise) =>
    promise.then(
      () => true,
      () => false,
    );
  if (file && !(await succeeds(file.slice(0, 1).arrayBuffer())))
    return new ApiError(`${file.name} has changed or moved since it was chosen. Choose it again.`, 400);
  if (file && (await succeeds(fetch(apiUrl("/session")))))
    return new ApiError("The upload was broken off. The file may be too large, or other uploads under way.", 400);
  return new ApiError("The service cannot be reached.", 0);
}

/** A proxy's own pages come without a `detail`. */
function refusalText(path, method, { status }, { detail }) {
  if (status === 401 && !(method === "POST" && path === "/session")) return "Log in to go on.";
  if (detail) return detail;
  if (status === 413) return "That is more than the server in front of the service accepts.";
  return "The request was turned down on its way to the service. Try again shortly.";
}

export async function request(method, path, { query, json, body, signal } = {}) {
  if (body?.size === 0) throw new ApiError(`${body.name} is empty.`, 422);
  const content = json ? { body: JSON.stringify(json), headers: { "Content-Type": "application/json" } } : { body };
  const response = await fetch(apiUrl(path, query), { method, signal, ...content }).catch(async (error) => {
    throw signal?.aborted ? error : await whyUnanswered(body);
  });
  setClock(response.headers.get("date"));
  const throwUnreadable = (error) => {
    throw signal?.aborted ? error : new ApiError("The answer was cut short, or is not the service's.", 502);
  };
  if (response.ok) return response.status === 204 ? null : response.json().catch(throwUnreadable);
  if (response.status === 401) dispatchEvent(new Event("unauthorised"));
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(refusalText(path, method, response, problem), response.status);
}

export const get = (path, query, signal) => request("GET", path, { query, signal });

/** The items of every page of a list. */
export async function getAll(path, query, signal) {
  const all = [];
  for (let more = true; more; ) {
    const { items, next } = await get(path, { ...query, limit: 10_000, offset: all.length }, signal);
    all.push(...items);
    more = next != null;
  }
  return all;
}

/** Sends a request that changes data, then tells the open view to reload. */
export async function send(method, path, options) {
  const answer = await request(method, path, options);
  dispatchEvent(new Event("changed"));
  return answer;
}

export const post = (path, json = {}) => send("POST", path, { json });
