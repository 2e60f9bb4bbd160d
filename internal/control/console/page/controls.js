// Controls that a brush of the hand cannot work.

import {$, setText} from "./dom.js";

const holdTime = 1000; // as in console.css

/**
 * onHold calls held once a button has been down for long enough, by pointer or by key. For anything shorter
 * it calls clicked: a screen reader or a switch can only click, and some hands cannot hold.
 */
export function onHold(button, held, clicked) {
  // down holds the pointers and keys, since a second finger or a fold of a glove must not end the hold.
  const down = new Set();
  let timer = null, completed = false;
  const stop = () => {
    clearTimeout(timer);
    button.classList.remove("held");
  };
  const press = what => {
    if (down.add(what).size > 1) return;
    stop();
    completed = false;
    button.classList.add("held");
    timer = setTimeout(() => {
      stop();
      down.clear(); // The button may be hidden by the time that it is let go.
      completed = true;
      held();
    }, holdTime);
  };
  const release = what => {
    const last = down.delete(what) && down.size === 0;
    if (last) stop();
    return last;
  };
  const isKey = event => event.key === " " || event.key === "Enter";

  button.addEventListener("pointerdown", event => {
    if (event.button !== 0) return;
    if (event.isPrimary) down.clear();
    press(event.pointerId);
    if (event.isTrusted) button.setPointerCapture(event.pointerId); // A finger in a glove wanders.
  });
  for (const name of ["pointerup", "pointercancel"]) button.addEventListener(name, event => release(event.pointerId));
  button.addEventListener("blur", () => release("key"));
  button.addEventListener("contextmenu", event => event.preventDefault());
  button.addEventListener("keydown", event => {
    if (!isKey(event)) return;
    event.preventDefault();
    if (!event.repeat) press("key");
  });
  button.addEventListener("keyup", event => {
    if (!isKey(event)) return;
    event.preventDefault();
    if (release("key")) clicked();
  });
  button.addEventListener("click", event => {
    if (down.size === 0 && (!completed || event.detail === 0)) clicked();
    completed = false;
  });
}

/** ask calls agreed if the user does. The other button has the focus, and a double tap is not agreement. */
export function ask({title, text, no, yes}, agreed) {
  const dialog = $("ask"), opened = performance.now(), doubleTap = 500;
  for (const [part, words] of Object.entries({title, text, no, yes})) setText($(`ask-${part}`), words);
  $("ask-no").onclick = () => dialog.close();
  $("ask-yes").onclick = () => {
    if (performance.now() - opened < doubleTap) return;
    dialog.close();
    agreed();
  };
  if (!dialog.open) dialog.showModal();
}
