// The banner that says that someone else has cancelled the user's alert. The user may still need help.

import {$, setText} from "./dom.js";
import {address, groupName, nameOf, sameUser, since, span} from "./words.js";

/** cancellerOf returns the member who cancelled the user's latest alert, or null unless that was someone else. */
export function cancellerOf(status) {
  const alert = status.alert, user = alert?.cancelled_by;
  if (!user || alert.state === "active" || sameUser(user, status.user)) return null;
  const members = [alert.responses, alert.acknowledged_by, alert.not_confirmed].flatMap(list => list ?? []);
  return members.find(member => sameUser(member.user, user)) ?? {user};
}

/** clip keeps a peer's text from pushing the emergency button off the screen. */
const clip = (text, most) => ([...text].length > most ? `${[...text].slice(0, most).join("")}…` : text);

/** storedAs names what a user has read. Hosted users may share a browser. */
const storedAs = status => `read by ${status.user}`;

/** Overruled keeps the banner up until the user has read it, or has raised another alert. */
export class Overruled {
  /** silentID names the latest alert that this page saw while it was silent. The status stops being silent at the cancel. */
  #silentID = null;
  #news = null;

  /** news is null, or has the key of the alert, the text to say, and whether the page must keep quiet about it. */
  get news() {
    return this.#news;
  }

  show(status) {
    const alert = status.alert, canceller = cancellerOf(status);
    if (status.silent && alert?.state === "active") this.#silentID = alert.id;
    const key = canceller && `overruled ${alert.id}`;
    this.#news = null;
    const appears = $("overruled").hidden;
    $("overruled").hidden = !canceller || status.silent || localStorage.getItem(storedAs(status)) === key;
    if ($("overruled").hidden) return;

    const title = `${clip(nameOf(canceller), 32)} CANCELLED YOUR ALERT`, quiet = Boolean(alert.silent) || alert.id === this.#silentID;
    const when = `${span(since(status, alert.cancelled_at))} ago`;
    this.#news = {key, quiet, text: `${title}. ${$("overruled-remedy").textContent}`};
    $("overruled").classList.toggle("loud", !quiet);
    setText($("overruled-title"), title);
    setText($("overruled-detail"), [clip(address(canceller.user), 64), groupName(status, alert.group), when].join("\u00a0· "));
    if (appears && !quiet) $("overruled").scrollIntoView({block: "nearest"});
  }

  /** markRead lasts across a reload of the page, and holds for its other tabs. */
  markRead(status) {
    if (this.#news) localStorage.setItem(storedAs(status), this.#news.key);
  }
}
