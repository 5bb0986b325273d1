"use strict";
const panels = [...document.querySelectorAll(".panel")];
const sounds = panels.map((panel) => panel.querySelector("audio"));
const choices = [...document.querySelectorAll(".choice")];
const [play, position, clock] = ["play", "position", "clock"].map((id) => document.getElementById(id));
const length = Number(position.max);
let heard = sounds[1];

function draw() {
  const now = Math.min(heard.currentTime, length);
  position.value = now;
  position.setAttribute("aria-valuetext", `${now.toFixed(0)} seconds`);
  clock.textContent = `${now.toFixed(1)} / ${length.toFixed(1)} s`;
  play.textContent = heard.paused ? "Play" : "Pause";
  panels.forEach((panel, index) => {
    panel.querySelector(".cursor").style.left = `${(100 * now) / length}%`;
    panel.classList.toggle("heard", sounds[index] === heard);
    choices[index].setAttribute("aria-pressed", sounds[index] === heard);
  });
}

function follow() {
  draw();
  if (!heard.paused) requestAnimationFrame(follow);
}

function start() {
  // A sound that was switched to at its end stands just short of it, and would not rewind by itself.
  if (heard.currentTime > length - 0.02) heard.currentTime = 0;
  // A quick switch interrupts the request before it, which is no fault.
  heard.play().catch(draw);
}

function toggle() {
  if (heard.paused) start();
  else heard.pause();
}

function seek(seconds) {
  heard.currentTime = Math.max(0, Math.min(seconds, length));
  draw();
}

function choose(index) {
  if (sounds[index] === heard) return;
  const { currentTime, paused } = heard;
  heard.pause();
  heard = sounds[index];
  seek(currentTime);
  if (!paused) start();
}

play.addEventListener("click", toggle);
position.addEventListener("input", () => seek(Number(position.value)));
panels.forEach((panel, index) => {
  choices[index].addEventListener("click", () => choose(index));
  sounds[index].addEventListener("play", follow);
  sounds[index].addEventListener("pause", draw);
  panel.addEventListener("click", (event) => {
    const box = panel.getBoundingClientRect();
    choose(index);
    seek((length * (event.clientX - box.left)) / box.width);
    start();
  });
});

const keys = {
  " ": toggle,
  1: () => choose(0),
  2: () => choose(1),
  3: () => choose(2),
  ArrowLeft: () => seek(heard.currentTime - 1),
  ArrowRight: () => seek(heard.currentTime + 1),
  Home: () => seek(0),
};
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(keys, event.key)) return;
  // Space presses a button that was reached by keyboard, as everywhere else.
  if (event.key === " " && event.target.matches("button")) return;
  event.preventDefault();
  keys[event.key]();
});
// After a click, Space should play, and not press that button again.
for (const choice of choices) choice.addEventListener("click", (event) => event.detail && choice.blur());
draw();
