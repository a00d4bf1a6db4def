// Numbered messages to the server, which says the last one it has heard and the last it has drawn.
class Channel {
  static LONGEST_WAIT_MS = 300;
  sent = 0;
  heard = 0;
  held = null;
  #timer = null;
  #waiting = [];

  constructor(model) {
    this.model = model;
  }

  update({ heard, drawn }) {
    this.heard = heard ?? this.heard;
    while (this.#waiting[0]?.turn <= this.heard) this.#waiting.shift().done();
    if (drawn >= this.sent) this.#release();
  }

  get isLevel() {
    return !this.held && this.heard >= this.sent;
  }

  // Resolves once the server has heard it.
  send(message) {
    const earlier = this.held;
    this.held = null;
    if (earlier) this.send(earlier);
    const turn = ++this.sent;
    this.model.send_msg({ ...message, turn });
    return new Promise((done) => this.#waiting.push({ turn, done }));
  }

  // A drag moves faster than plots are drawn, so only its latest position waits for its turn.
  follow(message) {
    if (this.#timer !== null && (this.held ?? message).key === message.key) {
      this.held = message;
      return;
    }
    this.send(message);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#release(), Channel.LONGEST_WAIT_MS);
  }

  #release() {
    clearTimeout(this.#timer);
    this.#timer = null;
    const message = this.held;
    this.held = null;
    if (message) this.follow(message);
  }
}
