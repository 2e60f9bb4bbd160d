// The tones. They are made here, so that nothing is fetched.

const patterns = {alert: [880, 1320, 880, 1320], countdown: [990, 0, 990], lost: [440, 330, 220], overruled: [1320, 660, 0, 1320, 660]};
const beat = 0.2, period = 1500;

export class Sounder {
  #audio = new AudioContext();
  #pattern = null;
  #timer = null;

  /** changed is called when the browser allows sound, or stops doing so. */
  constructor(changed) {
    this.#audio.onstatechange = changed;
  }

  get allowed() {
    return this.#audio.state === "running";
  }

  /** allow works only during a touch or a key press. */
  allow() {
    return this.#audio.resume();
  }

  /** repeat sounds a pattern until it is given another, or null. */
  repeat(pattern) {
    if (pattern === this.#pattern) return;
    clearInterval(this.#timer);
    this.#pattern = pattern;
    if (pattern) {
      this.play(pattern);
      this.#timer = setInterval(() => this.play(pattern), period);
    }
  }

  play(pattern) {
    if (!this.allowed) return;
    const tone = new OscillatorNode(this.#audio, {type: "square"}), start = this.#audio.currentTime, pitches = patterns[pattern];
    pitches.forEach((pitch, i) => tone.frequency.setValueAtTime(pitch, start + i * beat));
    tone.connect(new GainNode(this.#audio, {gain: 0.4})).connect(this.#audio.destination);
    tone.start(start);
    tone.stop(start + pitches.length * beat);
    if (navigator.userActivation?.hasBeenActive) navigator.vibrate?.(pitches.length * beat * 1000);
  }
}
