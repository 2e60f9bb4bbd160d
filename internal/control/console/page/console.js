// The console: what the user does, and what they are told of.

import {follow, Refusal, request} from "./agent.js";
import {ask, onHold} from "./controls.js";
import {$, setText} from "./dom.js";
import {Identities} from "./identity.js";
import {Overruled} from "./overruled.js";
import {Sounder} from "./sound.js";
import {show, spoken, unreadable} from "./view.js";
import {count, nameOf} from "./words.js";

/** status is the latest. It is out of date while lostSince is set. */
let status = null, lostSince = null;
/** owed means that the user has pressed, and the agent has not yet said that it has the alert. */
let owed = false;
/** hushed holds the causes that the user has silenced, and told those that a screen reader has been told of. */
let hushed = new Set(), told = new Set();

const identities = new Identities(), overruled = new Overruled();
const sounder = new Sounder(showSound);
const refresh = follow(showStatus, showLost);

function setRefusal(text) {
  $("refusal").hidden = !text;
  setText($("refusal"), text);
}

/** command shows any refusal, and returns "done", "refused" or "unreached". what names the command to the user. */
async function command(what, method, path, body) {
  try {
    const result = await request(method, path, body);
    setRefusal(result.saved || result.silent ? "" : "NOT SAVED: this is in force, but a restart of the agent would undo it.");
    return "done";
  } catch (error) {
    const refused = error instanceof Refusal;
    setRefusal(refused ? `${what} was REFUSED: ${error.message}` : `${what} may NOT have reached the agent.`);
    return refused ? "refused" : "unreached";
  } finally {
    refresh();
  }
}

/** raise keeps trying while the agent is out of reach. Raising twice is harmless. */
async function raise() {
  if (owed) return;
  owed = true;
  while (owed && await command("Your alert", "POST", "alert") === "unreached") {
    if (owed) setRefusal("Your alert is NOT SENT: the agent is out of reach. This page keeps trying. Call for help by other means.");
    await new Promise(resolve => setTimeout(resolve, 500));
  }
  owed = false;
}

function askToCancel() {
  const question = {
    title: "Cancel your alert?",
    text: "Everyone will be told that you no longer need help.",
    no: "Keep the alert",
    yes: "I am safe: cancel it",
  };
  ask(question, () => {
    owed = false;
    command("Your cancel", "DELETE", "alert");
  });
}

function askToRaise() {
  const question = {
    title: "Raise an emergency alert?",
    text: "Everyone in your group will be alerted.",
    no: "No",
    yes: "Raise the alert",
  };
  ask(question, raise);
}

function askToDismiss(user) {
  const question = {
    title: "Dismiss this lost alert?",
    text: "It is NOT cancelled: they may still need help.",
    no: "Keep it in view",
    yes: "Dismiss it",
  };
  ask(question, () => command("Dismissing", "POST", "dismiss", {user}));
}

/** loudNews returns the news that someone else has cancelled the user's alert, as a list, unless that must not be heard. */
const loudNews = () => (overruled.news && !overruled.news.quiet ? [overruled.news] : []);

/** causes returns what should sound now, the gravest first, as pairs of a key and a pattern. */
function causes() {
  if (status?.silent) return [];
  if (lostSince) return [[`lost ${lostSince}`, "lost"]];
  const timer = status.countdown ?? status.check_in;
  return [
    ...loudNews().map(({key}) => [key, "overruled"]),
    // A lost alert goes on sounding, since silence would be taken for a cancel.
    ...status.heard.filter(alert => alert.state !== "cancelled" && !alert.response).map(alert => [alert.key + alert.state, "alert"]),
    ...unreadable(status).map(message => [message, "alert"]),
    ...timer?.imminent ? [["countdown", "countdown"]] : [],
  ];
}

function sound() {
  const current = causes(), keys = new Set(current.map(([key]) => key));
  hushed = new Set([...hushed].filter(key => lostSince || keys.has(key)));
  const pattern = current.find(([key]) => !hushed.has(key))?.[1] ?? null;
  sounder.repeat(pattern);
  $("hush").hidden = !pattern;
}

/** announce tells a screen reader of what is new, and not of the ages that change each second. */
function announce() {
  const own = status.silent ? null : status.alert, timer = status.silent ? null : status.countdown ?? status.check_in;
  const responses = own?.state === "active" ? own.responses : [];
  const news = [
    ...loudNews().map(({key, text}) => [key, text]),
    ...status.heard.map(alert => [alert.key + alert.state, told.has(alert.key + alert.state) ? "" : spoken(status, alert)]),
    ...unreadable(status).map(message => [message, message]),
    ...status.exercises.map(exercise => [`exercise ${exercise.user}`, `Exercise by ${nameOf(exercise)}. It is not an emergency.`]),
    ...responses.map(response => [`coming ${own.id} ${response.user}`, `${nameOf(response)} is coming.`]),
    ...timer?.imminent ? [["countdown", "An alert will be raised soon, unless you say that you are OK."]] : [],
  ];
  const fresh = news.filter(([key]) => !told.has(key)).map(([, text]) => text);
  if (fresh.length || !news.length) {
    $("say-urgent").replaceChildren(); // A new alert may have the same words as the one before, and must be said all the same.
    setText($("say-urgent"), fresh.slice(0, 5).join(" "));
  }
  told = new Set(news.map(([key]) => key));
  setText($("say"), spokenDelivery(own));
}

function spokenDelivery(own) {
  if (own?.state !== "active") return "";
  if (own.delivery === "not-sent") return "Your alert is not sent yet.";
  return `Your alert is sent, and received by ${count(own.acknowledged_by.length, "device")}.`;
}

function pageTitle() {
  if (status.emergency && !status.silent) return "EMERGENCY · mcue";
  if (loudNews().length) return "YOUR ALERT WAS CANCELLED · mcue";
  const open = status.heard.filter(alert => alert.state !== "cancelled").length + unreadable(status).length;
  return open ? `(${open}) ALERT · mcue` : "mcue";
}

function showStatus(fresh) {
  const focused = document.activeElement;
  status = {...fresh, heard: identities.label(fresh.heard)};
  lostSince = null;
  $("lost").hidden = true;
  document.body.classList.remove("stale");
  show(status, {
    respond: user => command("Your answer", "POST", "respond", {user}),
    dismiss: askToDismiss,
  });
  overruled.show(status);
  // The focus goes to a heading, so that a key that is still held cannot work another button.
  const focusHidden = focused.hidden || focused.closest("#overruled")?.hidden;
  if (focusHidden) $($("own").hidden || focused.closest("#heard") ? "heard-title" : "own-title").focus({preventScroll: true});
  document.title = pageTitle();
  announce();
  sound();
}

function showLost(error) {
  const [title, text] = error.code === "unauthorised"
    ? ["NOT CONNECTED", "This address has no valid token. Open the one that “mcue console” prints."]
    : ["LOST THE AGENT", "No alert can be sent or shown here, and what follows is out of date. This page keeps trying."];
  lostSince ??= Date.now();
  $("lost").hidden = false;
  document.body.classList.add("stale");
  document.title = "NO AGENT · mcue";
  setText($("lost-title"), title);
  setText($("lost-text"), text);
  sound();
}

function showSound() {
  $("sound").classList.toggle("off", !sounder.allowed);
  setText($("sound"), sounder.allowed ? "Test sound" : "Turn sound on");
}

function setNight(night) {
  document.documentElement.classList.toggle("night", night);
  $("night").ariaPressed = String(night);
}

let positionWatch = null;

function togglePosition() {
  const stop = () => {
    navigator.geolocation.clearWatch(positionWatch);
    positionWatch = null;
    $("locate").ariaPressed = "false";
  };
  if (positionWatch !== null) return stop();
  $("locate").ariaPressed = "true";
  positionWatch = navigator.geolocation.watchPosition(
    // A failure is ignored: the banner shows a lost agent, and the next fix tries again.
    ({coords}) => request("POST", "location", {lat: coords.latitude, lon: coords.longitude, accuracy: coords.accuracy}).catch(() => {}),
    error => {
      setRefusal(`The browser gives no position: ${error.message}`);
      if (error.code === error.PERMISSION_DENIED) stop();
    },
    {enableHighAccuracy: true});
}

/** A phone whose screen is off stops the page, and with it the sound. Not every browser lets that be prevented. */
const stayAwake = () => document.hidden || navigator.wakeLock?.request().catch(() => {});

onHold($("alert"), raise, askToRaise);
$("cancel").onclick = $("cancel-any").onclick = askToCancel;
$("check-in").onclick = () => command("Your check-in", "POST", "check-in");
$("overruled-read").onclick = () => {
  overruled.markRead(status);
  refresh();
};
$("locate").onclick = togglePosition;
$("hush").onclick = () => {
  causes().forEach(([key]) => hushed.add(key));
  sound();
};
$("sound").onclick = () => sounder.allow().then(() => sounder.play("countdown"));
$("night").onclick = () => {
  const night = $("night").ariaPressed !== "true";
  setNight(night);
  localStorage.setItem("night", night);
};
for (const name of ["pointerup", "keyup"]) document.addEventListener(name, () => sounder.allow());
document.addEventListener("visibilitychange", stayAwake);
addEventListener("hashchange", () => location.reload());

showSound();
stayAwake();
setNight(JSON.parse(localStorage.getItem("night")) ?? matchMedia("(prefers-color-scheme: dark)").matches);
