// Throttled and repeating tasks that stop when their signal aborts.

/** Wraps `task` so that runs never overlap and are `pauseMs` apart. Calls made meanwhile give one more run.
 *  A hidden tab does no work until it is shown again. */
export function throttled(task, pauseMs, signal) {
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
      }, pauseMs);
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
