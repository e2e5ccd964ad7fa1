// Two values for one reading, and where each came from.

import { channelLabel, describeChannel } from "../core/channels.js";

export const origin = (source, importId) => (importId ? `File ${importId}` : `Message on ${source}`);

/** Values are given in full, as rounding could make them look equal. */
export function conflictText({ channel, kept, other }) {
  const value = (number) => `${Number(number.toPrecision(12))} ${describeChannel(channel).unit}`.trim();
  return `${channelLabel(channel)}: ${value(kept)} counts, not ${value(other)}`;
}
