// The browser's half of the app. It shows what the server draws, and tells it what the user does.
// An element with data-action names a method of `Actions` in actions.py, and data-about gives its first argument.

import { focusOn, patch } from "./patch.js";

const TYPING_PAUSE_MS = 1000;
const screen = document.getElementById("screen");
const fileInput = document.getElementById("files");

function send(action, about = "", value = "") {
  Shiny.setInputValue("action", { action, about, value }, { priority: "event" });
}

// Drawing

let lastJump = "0";

class ScreenBinding extends Shiny.OutputBinding {
  find(scope) {
    return $(scope).find("#screen");
  }

  renderValue(region, html) {
    patch(region, html);
    const { step, title, jump, jumpTo } = region.querySelector("main").dataset;
    document.title = title;
    if (!location.hash) history.replaceState(null, "", `#${step}`);
    if (jump === lastJump) return;
    lastJump = jump;
    if (location.hash !== `#${step}`) history.pushState(null, "", `#${step}`);
    reveal(document.getElementById(jumpTo));
  }
}
Shiny.outputBindings.register(new ScreenBinding(), "cilm.screen");

function reveal(element) {
  if (!element) {
    focusOn(screen.querySelector("h1"), { preventScroll: true });
    scrollTo(0, 0);
    return;
  }
  for (let fold = element.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  focusOn(element.querySelector("input, select, textarea") ?? element, { preventScroll: true });
  element.scrollIntoView({ block: "center" });
}

// The report's frame is as tall as the report, so that there is one page to scroll.
function fitFrame({ target }) {
  const report = target.id === "report" && target.contentDocument?.body;
  if (!report) return;
  const fit = () => screen.style.setProperty("--report-height", `${report.offsetHeight + 4}px`);
  new target.contentWindow.ResizeObserver(() => requestAnimationFrame(fit)).observe(report);
}
screen.addEventListener("load", fitFrame, true);

addEventListener("hashchange", () => send("go", location.hash.slice(1)));
$(document).on("shiny:disconnected", () => {
  document.getElementById("stopped").hidden = false;
  screen.inert = true;
});

// Buttons and fields

let typing = null;

function sendValue(control) {
  clearTimeout(typing);
  const { action, about } = control.dataset;
  const group = control.closest(".ticks");
  if (group) send(action, about, [...group.querySelectorAll(":checked")].map((box) => box.value));
  else send(action, about, control.type === "checkbox" ? control.checked : control.value);
}

screen.addEventListener("input", ({ target }) => {
  if (!target.dataset.action) return;
  clearTimeout(typing);
  if (target.matches("[type=text], textarea")) typing = setTimeout(() => sendValue(target), TYPING_PAUSE_MS);
  else sendValue(target);
});
screen.addEventListener("change", ({ target }) => {
  if (target.matches("[type=text], textarea")) sendValue(target);
});
screen.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (!button) return;
  const { action, about, value } = button.dataset;
  if (action) send(action, about, value);
  else if (button.matches(".choose-files")) fileInput.click();
});

// Files. They can be dropped anywhere, so these listeners come first and keep the events from Shiny's own.

function onDraggedFiles(type, listener) {
  const handle = (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    event.stopPropagation();
    listener(event);
  };
  addEventListener(type, handle, true);
}

const showDropping = (isShown) => document.body.classList.toggle("dropping", isShown);
onDraggedFiles("dragenter", () => showDropping(true));
onDraggedFiles("dragover", () => showDropping(true));
onDraggedFiles("dragleave", (event) => showDropping(event.relatedTarget !== null));
onDraggedFiles("drop", ({ dataTransfer }) => {
  showDropping(false);
  const folder = [...dataTransfer.items].map((item) => item.webkitGetAsEntry()).find((entry) => entry?.isDirectory);
  if (folder) return send("refuse_folder", folder.name);
  fileInput.files = dataTransfer.files;
  fileInput.dispatchEvent(new Event("change", { bubbles: true }));
});

// The server would refuse a file that is too large, but only after the wait for it to be sent.
function stopLargeFiles(event) {
  if (event.target !== fileInput) return;
  const large = [...fileInput.files].find((file) => file.size > Number(fileInput.dataset.limit));
  if (!large) return;
  event.stopPropagation();
  send("refuse_large", large.name);
  fileInput.value = "";
}
addEventListener("change", stopLargeFiles, true);
