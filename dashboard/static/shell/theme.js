// Light or dark: the system's choice until the user makes one.

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const toggle = document.getElementById("theme");

function apply() {
  const theme = localStorage.getItem("theme") ?? (systemIsDark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  toggle.textContent = theme === "dark" ? "Light" : "Dark";
  toggle.ariaLabel = `${toggle.textContent} theme`;
  dispatchEvent(new Event("themechange"));
}

export function startTheme() {
  toggle.addEventListener("click", () => {
    localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
    apply();
  });
  systemIsDark.addEventListener("change", apply);
  apply();
}
