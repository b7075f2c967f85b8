"use strict";
// In the order of the codes in a recording's `decision`.
const DECISIONS = ["af", "non_af", "unsure", "no_signal"];
const WORDS = ["AF", "Non-AF", "Unsure", "No signal"];
const [AF, NON_AF, UNSURE, NO_SIGNAL] = DECISIONS.keys();
const DAY_S = 86400;
const TICK_STEPS_S = [5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S];
// Margins of every chart, in pixels. Where a window is narrower than CLICKABLE, a second timeline magnifies it.
const [LEFT, RIGHT, CLICKABLE] = [44, 26, 7];
const PAGE_WINDOWS = 12;

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const range = (from, to) => Array.from({ length: to - from }, (_, step) => from + step);
const two = (number) => String(number).padStart(2, "0");
const elapsed = (s) => `${Math.floor(s / 3600)}:${two(Math.floor(s / 60) % 60)}:${two(s % 60)}`;
const box = (x, y, width, height) => `M${x},${y}h${width}v${height}h${-width}z`;
const dot = (x, y) => `M${x},${y}h0`;

/** An SVG picture that replaces what `holder` shows, with a time axis from `from_s` to `to_s`. */
class Chart {
  constructor(holder, height, from_s, to_s) {
    Object.assign(this, { height, from_s, to_s, width: holder.clientWidth });
    this.svg = this.add("svg", { width: this.width, height, viewBox: `0 0 ${this.width} ${height}` }, holder);
    holder.replaceChildren(this.svg);
  }

  add(tag, attributes, parent = this.svg) {
    const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  }

  x(seconds) {
    return LEFT + ((seconds - this.from_s) / (this.to_s - this.from_s)) * (this.width - LEFT - RIGHT);
  }

  secondsAt(clientX) {
    const share = (clientX - this.svg.getBoundingClientRect().left - LEFT) / (this.width - LEFT - RIGHT);
    return this.from_s + clamp(share, 0, 1 - 1e-9) * (this.to_s - this.from_s);
  }

  path(kind, parts, attributes = {}) {
    return this.add("path", { class: kind, d: parts.join(""), ...attributes });
  }

  text(words, x, y, anchor = "middle") {
    this.add("text", { x, y, "text-anchor": anchor }).textContent = words;
  }

  level(words, y) {
    this.path("grid", [`M${LEFT},${y}H${this.width - RIGHT}`]);
    this.text(words, LEFT - 6, y + 4, "end");
  }

  /** Ticks at round times of the clock. */
  axis(clock) {
    const least_s = (80 * (this.to_s - this.from_s)) / (this.width - LEFT - RIGHT);
    const step_s = TICK_STEPS_S.find((step) => step >= least_s) ?? Math.ceil(least_s / DAY_S) * DAY_S;
    const first_s = Math.ceil((this.from_s + clock.start_s) / step_s) * step_s - clock.start_s;
    for (let s = first_s; s <= this.to_s; s += step_s) {
      this.path("grid", [`M${this.x(s)},0V${this.height - 16}`]);
      this.text(clock.tick(s, step_s), this.x(s), this.height - 3);
    }
  }
}

/** Times as the file's clock shows them, or from the first sample where it has none. */
class Clock {
  constructor(stated) {
    this.stated = stated;
    this.start_s = stated?.start_s ?? 0;
  }

  parts(seconds) {
    const [date, time] = new Date(1000 * (this.start_s + seconds)).toISOString().split("T");
    const day = Math.floor((this.start_s + seconds) / DAY_S) - Math.floor(this.start_s / DAY_S) + 1;
    return { date: this.stated.has_date ? date : `day ${day}`, time: time.slice(0, 8), day };
  }

  tick(seconds, step_s) {
    if (!this.stated) return elapsed(seconds);
    const { date, time } = this.parts(seconds);
    return time === "00:00:00" ? date : step_s < 60 ? time : time.slice(0, 5);
  }

  span(from_s, to_s) {
    if (!this.stated) return `${elapsed(from_s)} to ${elapsed(to_s)}`;
    const { date, time, day } = this.parts(from_s);
    const times = `${time} to ${this.parts(to_s).time} ${this.stated.zone}`.trim();
    return `${this.stated.has_date || day > 1 ? `${date}, ` : ""}${times} (${elapsed(from_s)} from the start)`;
  }
}

class Recording {
  constructor(section) {
    this.find = (selector) => section.querySelector(selector);
    this.data = JSON.parse(this.find("script").textContent);
    this.clock = new Clock(this.data.clock);
    this.count = this.data.decision.length;
    this.slider = this.find(".overview");
    this.slider.setAttribute("aria-valuemin", 1);
    this.slider.setAttribute("aria-valuemax", this.count);
    const [longest] = [...this.data.episodes].sort((a, b) => b[1] - b[0] - (a[1] - a[0]));
    const firsts = [longest?.[0] ?? this.data.irregular[0] ?? -1, ...[AF, NON_AF].map((code) => this.data.decision.indexOf(code))];
    this.chosen = firsts.find((index) => index >= 0) ?? 0;
    this.nearbyFrom = -Infinity;
    this.buttons = section.querySelectorAll("[data-move]");
    this.listen(section);
    this.draw();
    new ResizeObserver(() => this.slider.clientWidth !== this.overview.width && this.draw()).observe(this.slider);
  }

  /** The window that each button leads to; -1 where there is none. */
  moves() {
    const { chosen, count, data } = this;
    return {
      previous: chosen - 1,
      next: chosen + 1 < count ? chosen + 1 : -1,
      previous_af: chosen ? data.decision.lastIndexOf(AF, chosen - 1) : -1,
      next_af: data.decision.indexOf(AF, chosen + 1),
    };
  }

  listen(section) {
    for (const name of ["overview", "nearby"]) {
      const holder = this.find(`.${name}`);
      const point = (event) => this.choose(Math.floor(this[name].secondsAt(event.clientX) / this.data.window_s));
      holder.addEventListener("click", (event) => {
        point(event);
        this.slider.focus({ preventScroll: true });
      });
      holder.addEventListener("pointermove", (event) => event.buttons === 1 && point(event));
    }
    this.slider.addEventListener("keydown", (event) => {
      const steps = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, Home: -Infinity, End: Infinity };
      const step = { ...steps, PageDown: -PAGE_WINDOWS, PageUp: PAGE_WINDOWS }[event.key];
      if (step === undefined || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      this.choose(this.chosen + step);
    });
    section.addEventListener("click", ({ target }) => {
      const { move, window: index } = target.dataset;
      if (move && this.moves()[move] >= 0) this.choose(this.moves()[move]);
      if (index) {
        this.choose(Number(index));
        this.slider.focus({ preventScroll: true });
        this.slider.scrollIntoView({ block: "nearest" });
      }
    });
  }

  draw() {
    this.overview = this.timeline(this.slider, 0, this.count, 130);
    this.shade = this.overview.path("shade", []);
    this.cursor = this.overview.path("chosen", []);
    this.choose(this.chosen);
  }

  /** The outline of windows `from` up to `to`, wide enough to be seen. */
  block(chart, from, to, y, height, least = 0) {
    const [left, right] = [from, to].map((index) => chart.x(index * this.data.window_s));
    const width = Math.max(right - left, least);
    return box((left + right - width) / 2, y, width, height);
  }

  timeline(holder, from, to, height) {
    const { decision, p_af, episodes, window_s } = this.data;
    const chart = new Chart(holder, height, from * window_s, to * window_s);
    const y = (p) => 20 + (1 - p) * (height - 66);
    chart.axis(this.clock);
    for (const p of [0, this.data.af_from, 1]) chart.level(p, y(p));
    const inView = episodes.filter(([first, end]) => end > from && first < to);
    const bars = inView.map(([first, end]) => this.block(chart, Math.max(first, from), Math.min(end, to), 3, 8, 2));
    chart.path("band episode", bars);
    // AF comes last, so that nothing covers it.
    for (const code of [NO_SIGNAL, UNSURE, NON_AF, AF]) {
      const windows = range(from, to).filter((index) => decision[index] === code);
      const cells = windows.map((index) => this.block(chart, index, index + 1, height - 38, 18, code === AF ? 1 : 0));
      chart.path(`band ${DECISIONS[code]}`, cells);
      if (code === NO_SIGNAL) continue;
      const dots = windows.map((index) => dot(chart.x((index + 0.5) * window_s), y(p_af[index])));
      chart.path(`dots ${DECISIONS[code]}`, dots, { "stroke-width": to - from > 300 ? 3 : 6 });
    }
    return chart;
  }

  choose(index) {
    const chosen = (this.chosen = clamp(index, 0, this.count - 1));
    const { window_s, decision } = this.data;
    const when = this.clock.span(chosen * window_s, (chosen + 1) * window_s);
    this.slider.setAttribute("aria-valuenow", chosen + 1);
    this.slider.setAttribute("aria-valuetext", `${when}, ${WORDS[decision[chosen]]}`);
    this.cursor.setAttribute("d", this.block(this.overview, chosen, chosen + 1, 1, this.overview.height - 19, 4));
    const moves = this.moves();
    for (const button of this.buttons) button.setAttribute("aria-disabled", moves[button.dataset.move] < 0);
    this.find(".when").textContent = when;
    this.drawNearby();
    this.describe();
    this.drawWave();
    this.drawIntervals();
  }

  drawNearby() {
    const holder = this.find(".nearby");
    const fit = Math.floor((this.overview.width - LEFT - RIGHT) / CLICKABLE);
    holder.hidden = this.count <= fit;
    this.shade.setAttribute("d", "");
    if (holder.hidden) return;
    // It stays put while the chosen window is in it, so that it does not slide away under the pointer.
    const shown = Math.ceil(fit / 2);
    const stays = this.chosen >= this.nearbyFrom && this.chosen < this.nearbyFrom + shown;
    const from = clamp(stays ? this.nearbyFrom : this.chosen - Math.floor(shown / 2), 0, this.count - shown);
    this.nearbyFrom = from;
    this.nearby = this.timeline(holder, from, from + shown, 100);
    this.nearby.path("chosen", [this.block(this.nearby, this.chosen, this.chosen + 1, 1, this.nearby.height - 19)]);
    this.shade.setAttribute("d", this.block(this.overview, from, from + shown, 1, this.overview.height - 19));
  }

  describe() {
    const { chosen, data } = this;
    const [code, p_af, uncertainty] = [data.decision[chosen], data.p_af[chosen], data.uncertainty[chosen]];
    const sentences = [];
    if (code === NO_SIGNAL) sentences.push(data.dropped[chosen] ?? data.no_pulse);
    else sentences.push(`The probability of AF is ${p_af.toFixed(3)}.`);
    if (code === UNSURE && uncertainty !== null && uncertainty >= data.threshold) {
      sentences.push(`The uncertainty, ${uncertainty}, is above the threshold of ${data.threshold}.`);
    } else if (code === UNSURE) sentences.push("The model rates the signal poor.");
    if (data.irregular.includes(chosen)) sentences.push("The pulse is clear and irregular.");
    const episode = data.episodes.findIndex(([first, end]) => first <= chosen && chosen < end);
    if (data.isolated.includes(chosen)) sentences.push("It is isolated: the windows around it do not confirm it.");
    else if (episode >= 0) sentences.push(`It lies in episode ${episode + 1} of ${data.episodes.length}.`);
    const word = Object.assign(document.createElement("strong"), { className: DECISIONS[code] });
    word.textContent = `${WORDS[code]}.`;
    this.find(".verdict").replaceChildren(word, ` ${sentences.join(" ")}`);
  }

  /** A chart of the chosen window, whose seconds count from its start. */
  closeUp(selector, height) {
    return new Chart(this.find(selector), height, 0, this.data.window_s);
  }

  drawWave() {
    const chart = this.closeUp(".wave", 150);
    const { fs_hz, waves, beats_ms } = this.data;
    const y = [...atob(waves[this.chosen])].map((byte) => 144 - (138 * byte.charCodeAt(0)) / 255);
    if (!y.length) return chart.text("There is no wave to show.", chart.width / 2, 75);
    const beats_s = beats_ms[this.chosen].map((ms) => ms / 1000);
    chart.text("PPG", LEFT - 6, 79, "end");
    chart.path("grid", beats_s.map((s) => `M${chart.x(s)},0V150`));
    chart.path("line", y.map((level, sample) => `${sample ? "L" : "M"}${chart.x(sample / fs_hz)},${level}`));
    chart.path("beat", beats_s.map((s) => dot(chart.x(s), y[Math.min(Math.round(s * fs_hz), y.length - 1)])));
  }

  drawIntervals() {
    const chart = this.closeUp(".intervals", 130);
    const beats_ms = this.data.beats_ms[this.chosen];
    const intervals = beats_ms.slice(1).map((ms, before) => ms - beats_ms[before]);
    this.find(".beats").textContent = "No intervals could be measured.";
    if (!intervals.length) return;
    // Windows share one scale unless a pause exceeds it, so that a regular pulse looks flat.
    const top_ms = Math.max(1500, Math.ceil(Math.max(...intervals) / 1500) * 1500);
    const y = (ms) => 110 - (100 * ms) / top_ms;
    for (const third of [1, 2, 3]) chart.level((third * top_ms) / 3, y((third * top_ms) / 3));
    chart.level("0 ms", y(0));
    for (let s = 0; s <= this.data.window_s; s += 5) chart.text(`${s} s`, chart.x(s), 127);
    const points = intervals.map((ms, before) => [chart.x(beats_ms[before + 1] / 1000), y(ms)]);
    chart.path("line", points.map((point, step) => `${step ? "L" : "M"}${point}`));
    chart.path("beat", points.map((point) => dot(...point)));
    const rate = Math.round((60000 * intervals.length) / (beats_ms.at(-1) - beats_ms[0]));
    this.find(".beats").textContent = `${beats_ms.length} beats, ${rate} a minute. Intervals in ms: ${intervals.join(", ")}.`;
  }
}

// Of many recordings, each is drawn when it comes near the screen, or before printing.
const waiting = new Set(document.querySelectorAll(".recording"));
const start = (section) => waiting.delete(section) && new Recording(section);
const watcher = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && start(entry.target)),
  { rootMargin: "100% 0px" },
);
waiting.forEach((section) => watcher.observe(section));
start(document.querySelector(".recording"));
document.addEventListener("focusin", ({ target }) => start(target.closest(".recording")));
addEventListener("beforeprint", () => waiting.forEach(start));
