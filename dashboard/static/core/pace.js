// Pacing work that events ask for.

/** Wraps `task` so that runs never overlap and are `restMs` apart. Calls made meanwhile give one more run.
 *  A hidden tab does no work until it is shown again. */
export function paced(task, restMs, signal) {
  let busy = false;
  let wanted = false;

  async function run() {
    if (busy || !wanted || document.hidden || signal.aborted) return;
    busy = true;
    wanted = false;
    try {
      await task();
    } finally {
      setTimeout(() => {
        busy = false;
        run();
      }, restMs);
    }
  }

  document.addEventListener("visibilitychange", run, { signal });
  return () => {
    wanted = true;
    return run();
  };
}

export function every(ms, action, signal) {
  const timer = setInterval(action, ms);
  signal.addEventListener("abort", () => clearInterval(timer));
}
