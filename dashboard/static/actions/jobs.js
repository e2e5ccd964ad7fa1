// How far issuing, exports, uploads and recalculations have come.

import { get } from "../core/api.js";
import { quantity } from "../core/format.js";
import { every } from "../core/timers.js";
import { progress, slot } from "../widgets/parts.js";

const POLL_MS = 1000;
const LABELS = {
  issuing: "Issuing a result",
  upload: "Reading an upload",
  withdrawal: "Withdrawing a file",
  calculation: "Calculating",
};

function bar({ kind, step, percent }) {
  const label = LABELS[kind] ?? `Exporting ${kind}`;
  return progress(label, `${step}, ${quantity(percent, "%", 0)}`, percent / 100, "info");
}

/** A bar for each of the turbine's jobs that is `wanted`, kept current until `signal` aborts. */
export function jobBars(turbine, wanted, signal) {
  const node = slot();
  let isAsking = false;

  async function refresh() {
    if (isAsking || document.hidden) return;
    isAsking = true;
    // The page itself says when the service cannot be reached.
    const { items } = await get(`${turbine.path}/jobs`, {}, signal).catch(() => ({ items: [] }));
    node.show(items.filter(wanted).map(bar));
    isAsking = false;
  }
  every(POLL_MS, refresh, signal);
  return node;
}

export const isExport = ({ kind }) => !(kind in LABELS);
export const isOnRows = ({ kind }) => ["upload", "withdrawal", "calculation"].includes(kind);
export const isIssuing = ({ kind }) => kind === "issuing";
