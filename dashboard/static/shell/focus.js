// A change of range, page or channel rebuilds the view. This keeps the reader's place in it: the focus and the scroll.

const CONTROLS = "a, button, select";
const nameOf = (control) => control.ariaLabel ?? `${control.closest("[aria-label]")?.ariaLabel} ${control.textContent}`;

/** Call it before `main` is rebuilt, and what it returns once the view has loaded. */
export function saveFocusAndScroll(main) {
  const { activeElement } = document;
  const name = main.contains(activeElement) && activeElement.matches(CONTROLS) && nameOf(activeElement);
  main.style.minHeight = `${main.offsetHeight}px`;
  return () => {
    main.style.minHeight = "";
    if (!name || document.activeElement !== document.body) return;
    const control = [...main.querySelectorAll(CONTROLS)].find((each) => nameOf(each) === name);
    (control ?? main).focus({ preventScroll: true });
  };
}
