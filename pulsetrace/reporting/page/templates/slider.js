"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("slider-data").textContent);
const [models, sets, slider] = ["slider-model", "slider-set", "slider"].map(byId);

function offer(select, choices) {
  const before = select.value;
  select.replaceChildren(...choices.map(({ id, title }) => new Option(title, id, false, id === before)));
}

function show() {
  const set = data.models[models.selectedIndex].sets[sets.selectedIndex];
  const threshold = data.thresholds[slider.value];
  byId("slider-threshold").textContent = threshold;
  slider.setAttribute("aria-valuetext", threshold);
  byId("slider-note").textContent = set.note;
  for (const tile of document.querySelectorAll("[data-metric]")) {
    tile.textContent = set.values[tile.dataset.metric][slider.value];
  }
}

function chooseModel() {
  offer(sets, data.models[models.selectedIndex].sets);
  show();
}

models.addEventListener("change", chooseModel);
sets.addEventListener("change", show);
slider.addEventListener("input", show);
offer(models, data.models);
chooseModel();
