// Controls that a brush of the hand cannot work.

import {$, setText} from "./dom.js";

const holdTime = 1000; // as in console.css

/**
 * onHold calls held once a button has been down for long enough, by pointer or by key. A screen reader
 * or a switch can only click, and some hands cannot hold a key, so for those it calls clicked.
 */
export function onHold(button, held, clicked) {
  let timer = null, lastKey = -Infinity;
  const release = () => {
    const early = timer !== null;
    clearTimeout(timer);
    timer = null;
    button.classList.remove("held");
    return early;
  };
  const press = () => {
    button.classList.add("held");
    timer ??= setTimeout(() => release() && held(), holdTime);
  };
  const isKey = event => event.key === " " || event.key === "Enter";

  let byPointer = false;
  button.addEventListener("pointerdown", event => {
    if (event.button !== 0) return;
    byPointer = event.width > 0; // Some screen readers make up a pointer of no size.
    button.setPointerCapture(event.pointerId); // A finger in a glove wanders.
    press();
  });
  for (const name of ["pointerup", "pointercancel", "blur"]) button.addEventListener(name, release);
  button.addEventListener("contextmenu", event => event.preventDefault());
  button.addEventListener("keydown", event => {
    if (!isKey(event)) return;
    event.preventDefault();
    if (!event.repeat) press();
  });
  button.addEventListener("keyup", event => {
    if (!isKey(event)) return;
    event.preventDefault();
    lastKey = event.timeStamp;
    if (release()) clicked();
  });
  button.addEventListener("click", event => {
    if ((!byPointer || event.detail === 0) && event.timeStamp - lastKey > 100) clicked();
    byPointer = false;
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
