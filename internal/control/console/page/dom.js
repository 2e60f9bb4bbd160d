// Writing to the page. Text only ever goes in as text.

export const $ = id => document.getElementById(id);

/**
 * setText shows text, less the characters that could reorder or hide what follows.
 * It leaves equal text alone, or a screen reader would repeat it.
 */
export function setText(node, text) {
  const plain = text.replace(/(?![\u200c\u200d])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, "\ufffd");
  if (node.textContent !== plain) node.textContent = plain;
}

export function element(tag, className = "", ...children) {
  const made = Object.assign(document.createElement(tag), {className});
  made.append(...children);
  return made;
}

/** reconcile keeps each item's element for as long as its key lasts, so that no button moves from under a finger or loses the focus. */
export function reconcile(parent, items, keyOf, create, update) {
  const old = new Map([...parent.children].map(child => [child.dataset.key, child]));
  const wanted = items.map((item, i) => {
    const key = String(keyOf(item, i));
    const child = old.get(key) ?? create();
    old.delete(key);
    child.dataset.key = key;
    update(child, item);
    return child;
  });
  for (const child of [...parent.children]) {
    if (!wanted.includes(child)) child.remove();
  }
  wanted.forEach((child, i) => {
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
  });
}

/** setLines takes pairs of text and class. */
export function setLines(list, lines) {
  reconcile(list, lines, (_, i) => i, () => element("li"), (item, [text, className = ""]) => {
    setText(item, text);
    item.className = className;
  });
}
