// What the browser keeps. A tab gets its own last value back, and a new tab that of any tab.

const PREFIX = "etda-kept-";
const ORDER = `${PREFIX}names`;
const MOST_KEPT = 30;
/** Browsers have room for about five million. */
const MOST_CHARACTERS = 4e6;
let isForgotten = false;

export const kept = (name) => JSON.parse(sessionStorage.getItem(PREFIX + name) ?? localStorage.getItem(PREFIX + name));

/** Return whether there was room. What was kept earliest gives way. */
export function keep(name, value) {
  if (isForgotten) return true;
  const text = JSON.stringify(value);
  if (text.length > MOST_CHARACTERS) return false;
  const others = (JSON.parse(localStorage.getItem(ORDER)) ?? []).filter((other) => other !== name);
  const drop = (one) => [sessionStorage, localStorage].forEach((storage) => storage.removeItem(PREFIX + one));
  others.splice(0, others.length - MOST_KEPT).forEach(drop);
  for (;;) {
    try {
      localStorage.setItem(ORDER, JSON.stringify([...others, name]));
      for (const storage of [sessionStorage, localStorage]) storage.setItem(PREFIX + name, text);
      return true;
    } catch {
      drop(name);
      if (!others.length) return false;
      drop(others.shift());
    }
  }
}

/** For a shared browser. Nothing more is kept until the page is loaded again. */
export function forgetAll() {
  isForgotten = true;
  for (const storage of [sessionStorage, localStorage]) {
    for (const key of Object.keys(storage).filter((key) => key.startsWith(PREFIX))) storage.removeItem(key);
  }
}
