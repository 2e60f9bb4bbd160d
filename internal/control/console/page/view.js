// Showing a status. It says no more than the agent knows.

import {$, element, reconcile, setLines, setText} from "./dom.js";
import {cancellerOf} from "./overruled.js";
import {showPlot} from "./plot.js";
import {address, coordinates, count, direction, groupName, nameOf, sameUser, since, span, unverified} from "./words.js";

const mostShown = 50;

const stateWords = {active: "ALERT", lost: "LOST", cancelled: "Cancelled"};

const headline = (status, alert) =>
  `${stateWords[alert.state]}: ${nameOf(alert)}${unverified(status, alert.group, alert.verified)}`;

const otherAlerts = (status, alert) => status.heard.filter(other => other !== alert && sameUser(other.user, alert.user));

/** spoken is what a screen reader says when an alert is new, or changes its state. */
export function spoken(status, alert) {
  if (alert.state === "cancelled") return `${headline(status, alert)}. ${stillOpen(otherAlerts(status, alert))}`;
  return `${headline(status, alert)}. ${alert.state === "active" ? whereabouts(status, alert) : ""}`;
}

/** unreadable returns the warnings that are someone's emergency, in a format that the agent cannot follow. */
export const unreadable = status => status.warnings.filter(({code}) => code === "mcdata-alert").map(({message}) => message);

function whereabouts(status, alert) {
  if (!alert.location) return "Position unknown";
  return status.location ? direction(status.location, alert.location) : coordinates(status, alert.location);
}

/** show leaves no sign of a silent alert. Each alert heard must have its key. actions has respond and dismiss, which take a user's ID. */
export function show(status, actions) {
  const alerts = status.heard.slice(0, mostShown), target = status.groups.find(group => group.emergency_group);
  const [, user, domain] = address(status.user).match(/([^@]*)(.*)/s);
  setText($("user"), user);
  setText($("domain"), domain);
  setText($("alert-hint"), target ? `Hold to alert ${groupName(status, target.id)}` : "Hold to alert");
  showOwn(status, status.silent ? null : status.alert);
  showTimer(status);
  showHeard(status, alerts, actions);
  showPlot(status, alerts);
  showLinks(status);
}

function showTimer(status) {
  const timer = status.silent ? null : status.countdown ?? status.check_in;
  $("timer").hidden = !timer?.due;
  if (timer?.due) {
    const left = span(-since(status, timer.due));
    $("timer").classList.toggle("imminent", timer.imminent);
    setText($("timer-text"), timer.imminent ? `An alert will be raised in ${left}.` : `Check in within ${left}.`);
  }
}

function showOwn(status, alert) {
  const cancelMemory = 10 * 60 * 1000, active = alert?.state === "active";
  $("alert").hidden = active;
  $("cancel").hidden = !active;
  $("own").hidden = !alert || (alert.state === "cancelled" && since(status, alert.cancelled_at) > cancelMemory);
  if ($("own").hidden) return;

  const group = groupName(status, alert.group), confirmed = active ? alert.acknowledged_by : alert.cancel_acknowledged_by;
  $("own").classList.toggle("active", active);
  const canceller = cancellerOf(status);
  setText($("own-title"), active ? "YOUR ALERT IS ACTIVE" : `Your alert is cancelled${canceller ? `, by ${nameOf(canceller)}` : ""}`);
  const ago = span(since(status, active ? alert.raised_at : alert.cancelled_at));
  setText($("own-detail"), `${active ? "Raised" : "Cancelled"} on ${group}, ${ago} ago.`);
  setLines($("delivery"), deliverySteps(alert, active, confirmed));
  const responses = active ? alert.responses.slice(0, mostShown) : [];
  setLines($("coming"), responses.map(response => [coming(status, alert, response)]));
  setLines($("roster"), [
    ...chips(confirmed, member => [`✓ ${nameOf(member)}`, "done"]),
    ...chips((active && alert.not_confirmed) || [], member => [`${nameOf(member)}: not confirmed`]),
  ]);
}

function coming(status, alert, response) {
  const note = response.note ? `: “${response.note}”` : "";
  return `${nameOf(response)}${unverified(status, alert.group, response.verified)} is coming${note}`;
}

/** chips returns a line for each of the first members, and one that counts the rest. */
function chips(members, chip) {
  const lines = members.slice(0, mostShown).map(chip);
  if (members.length > mostShown) lines.push([`and ${members.length - mostShown} more`]);
  return lines;
}

function deliverySteps(alert, active, confirmed) {
  const server = active ? alert.server : alert.cancel_server;
  const delivery = active ? alert.delivery : alert.cancel_delivery;
  const steps = [delivery === "not-sent" ? ["NOT SENT yet. It goes out as soon as a link works", "failed"] : ["Sent", "done"]];
  if (server) {
    steps.push({
      accepted: [`Accepted by the server${server.via ? `, says ${nameOf({user: server.via})}` : ""}`, "done"],
      refused: [`REFUSED by the server: ${server.reason}`, "failed"],
    }[server.state] ?? ["The server has not accepted it yet"]);
  }
  steps.push(confirmed.length ? [`Received by ${count(confirmed.length, "device")}`, "done"] : ["No device has confirmed it yet"]);
  if (active && !alert.responses.length) steps.push(["Nobody has answered yet"]);
  return steps;
}

function showHeard(status, alerts, actions) {
  const card = () => element("li", "", element("h3"), element("p", "where"), element("p", "quiet"), element("p", "reply"),
    element("div", "actions", element("button", "respond", "Respond"), element("button", "dismiss", "Dismiss")));
  reconcile($("heard"), alerts, alert => alert.key, card, (item, alert) => {
    const [title, where, detail, reply, {children: [respond, dismiss]}] = item.children, over = alert.state === "cancelled";
    const others = otherAlerts(status, alert);
    const cancelledByOther = alert.cancelled_by && !sameUser(alert.cancelled_by, alert.user);
    item.className = alert.state;
    setText(title, headline(status, alert));
    setText(where, over ? "" : whereabouts(status, alert));
    setText(detail, [
      address(alert.user), alert.functional_alias, alert.organization, groupName(status, alert.group), age(status, alert),
      cancelledByOther && `by ${address(alert.cancelled_by)}`, others.length && alert.id && `alert ${alert.id.slice(0, 6)}`,
      !over && status.location && alert.location && coordinates(status, alert.location),
    ].filter(Boolean).join("\u00a0· "));
    setText(reply, over ? stillOpen(others) : answer(alert));
    respond.hidden = over || Boolean(alert.response);
    dismiss.hidden = alert.state !== "lost";
    respond.ariaLabel = `Respond to ${nameOf(alert)}: I am coming`;
    dismiss.ariaLabel = `Dismiss the alert of ${nameOf(alert)}`;
    respond.onclick = () => actions.respond(alert.user);
    dismiss.onclick = () => actions.dismiss(alert.user);
  });
  setLines($("exercises"), status.exercises.map(exercise =>
    [`EXERCISE by ${nameOf(exercise)} on ${groupName(status, exercise.group)}. It is not an emergency.`]));
  setLines($("unreadable"), unreadable(status).map(message => [message]));
  const unshown = status.heard.length - alerts.length;
  const none = alerts.length === 0 && unreadable(status).length === 0;
  if (none) setText($("heard-note"), "None.");
  else setText($("heard-note"), unshown ? `And ${unshown} more.` : "");
}

/** stillOpen keeps the cancel of one alert from reading as an all-clear. */
const stillOpen = others => (others.some(other => other.state !== "cancelled") ? "They have another alert that is NOT cancelled." : "");

const answer = ({response}) => (response ? `You are coming. Their device has ${response.delivered ? "" : "NOT yet "}confirmed that.` : "");

function age(status, alert) {
  const ago = time => `${span(since(status, time))} ago`;
  if (alert.state === "lost") return `last heard ${ago(alert.last_heard_at)}, and NOT cancelled`;
  return ago(alert.state === "active" ? alert.first_heard_at : alert.ended_at);
}

function showLinks(status) {
  const groups = status.groups.filter(group => !group.preconfigured).map(group => {
    const remarks = [
      group.emergency_group && "emergency group", group.regroup && "REGROUP", group.in_emergency && "IN EMERGENCY",
      group.affiliation !== "none" && group.affiliation, group.sealed ? "sealed" : "open",
    ];
    return [`${groupName(status, group.id)}: ${remarks.filter(Boolean).join(", ")}`];
  });
  const {state} = status.server;
  setLines($("links"), [
    ...groups,
    [`Server: ${state}`, state === "none" || state === "connected" ? "" : "failed"],
    ...status.interfaces.map(link => [`Interface ${link.name}: ${link.state}`, link.state === "ready" ? "" : "failed"]),
  ]);
  // These warnings would give a silent alert away.
  const telltale = ["alert-refused", "false-cancel", "send-failed"];
  const warnings = status.warnings.filter(({code}) => code !== "mcdata-alert" && !(status.silent && telltale.includes(code)));
  $("warnings-section").hidden = !warnings.length;
  setLines($("warnings"), warnings.map(warning => [warning.message]));
}
