// A form's work as one state: kept by the browser, and undone in steps.

import { keep, kept } from "../kept.js";

const MOST_STEPS = 50;
/** Of the earlier steps that are kept, so that they leave room for other work. */
const MOST_CHARACTERS = 500_000;

/** `state()` gives the work, and `show(state)` puts it in the form. `undo` and `redo` are its buttons. */
export class Steps {
  #past;
  #present;
  #stored;
  #future = [];

  constructor(name, { state, show, undo, redo, say }) {
    Object.assign(this, { name, state, show, say, buttons: { undo, redo } });
    this.#past = kept(name) ?? [JSON.stringify(state())];
    this.#go(this.#past.pop());
    this.#stored = this.#present;
    this.end();
  }

  /** What was done since the last step becomes one. */
  end() {
    const now = JSON.stringify(this.state());
    if (now !== this.#present) {
      this.#past.push(this.#present);
      this.#past.splice(0, this.#past.length - MOST_STEPS);
      this.#future.length = 0;
      this.#present = now;
    }
    const { undo, redo } = this.buttons;
    undo.ariaDisabled = String(!this.#past.length);
    redo.hidden = !this.#future.length && document.activeElement !== redo;
    // A tab that is only looked at must not overwrite another's work.
    if (now !== this.#stored) this.#store();
  }

  undo() {
    this.#step(this.#past, this.#future);
  }

  redo() {
    this.#step(this.#future, this.#past);
  }

  #step(from, to) {
    this.end();
    if (!from.length) return;
    to.push(this.#present);
    this.#go(from.pop());
    this.end();
  }

  #go(text) {
    this.show(JSON.parse(text));
    this.#present = JSON.stringify(this.state());
  }

  #store() {
    let size = 0;
    const earlier = this.#past.toReversed().filter((step) => (size += step.length) < MOST_CHARACTERS);
    this.#stored = this.#present;
    if (keep(this.name, [...earlier.reverse(), this.#present])) return;
    keep(this.name, null);
    this.say("This is too large for the browser to keep over a reload.");
  }
}
