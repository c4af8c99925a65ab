// Polls the service and shows its board.
import { drawHistory, drawInterval } from "./charts.js";
import { address, byId, element, given, t, update, updateList } from "./common.js";
import { button, loginHeader, logOut, menuButton, send, showLogin } from "./controls.js";

const POLL_MS = 1000;
const POLL_AFTER_NEWS_MS = 250;
const TIMEOUT_MS = 5000;
const FAILURES_TO_STALE = 3;

let board = null;
let etag = null;
let failures = 0;
let heard = null;
let mayAct = false;

// The service tells the age; the viewer's clocks only measure the time since. Both are asked,
// because the monotonic one stands still while a phone sleeps.
function ageSeconds() {
  const since = Math.max(performance.now() - heard.monotonic, Date.now() - heard.wall);
  return heard.age + since / 1000;
}

function ago(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

function staleVerdict() {
  const cause = failures ? t("The service does not answer.") : t("The service has stalled.");
  const then = board && { time: board.clock, age: ago(ageSeconds()) };
  const since = board ? t("All below is from {time}, {age} ago.", then) : "";
  return {
    level: "stale",
    headline: t("No live data"),
    detail: `${cause} ${since}`,
    actions: [t("Have the controller checked"), t("Go by the lamps, and start no big machines")],
  };
}

function showVerdict() {
  const stale = failures >= FAILURES_TO_STALE || (board && ageSeconds() > board.stale_seconds);
  if (!stale && !board) return;
  const verdict = stale ? staleVerdict() : board.verdict;
  document.body.classList.toggle("stale", Boolean(stale));
  document.title = `${verdict.headline} · ${board ? board.site : "Peakwarden"}`;
  byId("verdict").dataset.level = verdict.level;
  update("mode", stale ? t("Not live") : board.mode);
  update("headline", verdict.headline);
  update("detail", verdict.detail);
  const actions = verdict.actions.length ? verdict.actions : [t("Nothing. Work as usual.")];
  updateList("actions", actions, (action) => element("li", "", action));
}

function figureItem({ title, value, unit, note }) {
  return element(
    "div",
    "",
    element("dt", "", title),
    element("dd", "value", value, " ", element("small", "", unit)),
    element("dd", "note", note),
  );
}

function deviceItem({ id, name, kw, phase, label, reason, left, share, starts, menu }) {
  const item = element(
    "li",
    phase,
    element("span", "name", element("bdi", "", name), " ", element("small", "", kw)),
    element("span", "label", element("small", "", left), " ", label),
    share === null ? "" : Object.assign(element("progress"), { value: share }),
    element("span", "reason", reason),
    menu ? menuButton(menu) : "",
  );
  item.dataset.id = id;
  item.title = starts;
  return item;
}

function lampItem({ name, lamp, label }) {
  const words = element("span", "", element("bdi", "", name), element("small", "", label));
  return element("li", lamp, element("i", ""), words);
}

function alarmItem({ key, message, since, acknowledged, hasButton }) {
  return element(
    "li",
    acknowledged ? "acknowledged" : "",
    element("b", "", acknowledged ? t("Acknowledged") : t("Alarm")),
    element("span", "", message),
    element("small", "", since),
    hasButton ? button(t("Acknowledge"), () => send("acknowledge", { alarm: key })) : "",
  );
}

function languageLink([code, name]) {
  const link = element("a", "", code.toUpperCase());
  Object.assign(link, { href: address("", { lang: code }), title: name, lang: code });
  link.setAttribute("aria-current", code === document.documentElement.lang);
  return link;
}

function showCharts() {
  if (!board) return;
  // The history first: its height follows its lanes, and the other chart gets what is left.
  for (const [id, draw] of [["history", drawHistory], ["interval", drawInterval]]) {
    const { clientWidth, clientHeight } = byId(id);
    update(id, [board[id], clientWidth, clientHeight], (node) => draw(node, board[id]));
  }
}

function showBoard() {
  document.body.classList.remove("empty");
  document.body.classList.toggle("dry-run", !board.driving);
  document.body.classList.toggle("acting", mayAct);
  for (const id of ["site", "date", "clock", "shed", "period"]) update(id, board[id]);
  byId("clock").title = board.zone;
  update("interval-title", board.interval.title);
  update("used", board.interval.used);
  updateList("figures", board.figures, figureItem);
  update("limit", board.interval.limit);
  const { site: menus, devices: deviceMenus } = board.controls;
  update("menus", mayAct && menus, (node) => {
    node.replaceChildren(...(mayAct ? [...menus.map(menuButton), button(t("Log out"), logOut)] : []));
  });
  const devices = board.devices.map((one) => ({ ...one, menu: mayAct && deviceMenus[one.id] }));
  updateList("devices", devices, deviceItem);
  updateList("lamps", board.lamps, lampItem);
  const alarms = board.alarms.map((one) => ({ ...one, hasButton: mayAct && !one.acknowledged }));
  updateList("alarms", alarms, alarmItem);
  showCharts();
}

function showLoginStatus(status) {
  mayAct = given.hasControls && status === "in";
  byId("to-controls").hidden = given.hasControls || status === "none" || window !== top;
  if (given.hasControls) showLogin(status);
}

async function fetchBoard() {
  const asked = { monotonic: performance.now(), wall: Date.now() };
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  try {
    const login = loginHeader();
    const headers = { ...login, ...(etag && { "If-None-Match": etag }) };
    const path = `page/board.json?lang=${document.documentElement.lang}`;
    const answer = await fetch(path, { headers, signal: abort.signal });
    const age = parseFloat(answer.headers.get("View-Age"));
    if (Number.isNaN(age) || !(answer.ok || answer.status === 304)) throw new Error("no board");
    if (answer.ok) {
      const news = await answer.json();
      if (board && news.build !== board.build) location.reload();
      board = news;
      etag = answer.headers.get("ETag");
    }
    heard = { ...asked, age };
    // An answer to a request from before a login says nothing of that login.
    const isCurrent = JSON.stringify(login) === JSON.stringify(loginHeader());
    if (isCurrent) showLoginStatus(answer.headers.get("Login"));
    showBoard();
    return answer.ok;
  } finally {
    clearTimeout(timer);
  }
}

async function poll() {
  let hadNews = false;
  try {
    hadNews = await fetchBoard();
    failures = 0;
  } catch (error) {
    console.warn(error);
    failures += 1;
  }
  setTimeout(poll, hadNews ? POLL_AFTER_NEWS_MS : POLL_MS);
  showVerdict();
}

document.documentElement.dataset.theme = new URLSearchParams(location.search).get("theme") || "";
const links = { "look-back": "history", "to-controls": "controls", leave: "./" };
for (const [id, path] of Object.entries(links)) byId(id).href = address(path);
byId("languages").append(...Object.entries(given.languages).map(languageLink));
const resized = new ResizeObserver(() => requestAnimationFrame(showCharts));
resized.observe(byId("interval"));
resized.observe(byId("history"));
document.addEventListener("visibilitychange", showVerdict);
setInterval(showVerdict, 1000);
poll();
