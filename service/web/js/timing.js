// Waiting and repeating. A hidden tab does no work, and an aborted signal ends every wait.

function until(target, type, signal) {
  return new Promise((resolve) => {
    const over = new AbortController();
    const done = () => {
      over.abort();
      resolve();
    };
    target.addEventListener(type, done, { signal: over.signal });
    signal?.addEventListener("abort", done, { signal: over.signal });
    if (signal?.aborted) done();
  });
}

export function sleep(milliseconds, signal) {
  const timer = new EventTarget();
  setTimeout(() => timer.dispatchEvent(new Event("due")), milliseconds);
  return until(timer, "due", signal);
}

export async function visible(signal) {
  if (document.hidden) await until(document, "visibilitychange", signal);
}

/** Runs `work` now, and again each time that it has been over for so long. */
export async function repeat(work, milliseconds, signal) {
  while (!signal?.aborted) {
    await work().catch(reportError);
    await sleep(milliseconds, signal);
    await visible(signal);
  }
}

/** A function that calls `draw` before the next frame, once however often it is called. */
export function eachFrame(draw) {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      draw();
    });
  };
}

export function debounced(work, milliseconds) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(work, milliseconds);
  };
}
