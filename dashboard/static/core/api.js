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

export async function request(method, path, { query, json, body, signal } = {}) {
  const content = json ? { body: JSON.stringify(json), headers: { "Content-Type": "application/json" } } : { body };
  const throwUnreachable = (error) => {
    throw signal?.aborted ? error : new ApiError("The service cannot be reached.", 0);
  };
  const response = await fetch(apiUrl(path, query), { method, signal, ...content }).catch(throwUnreachable);
  setClock(response.headers.get("date"));
  if (response.ok) return response.status === 204 ? null : response.json().catch(throwUnreachable);
  if (response.status === 401) dispatchEvent(new Event("unauthorised"));
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(problem.detail ?? `The service answered with status ${response.status}.`, response.status);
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
