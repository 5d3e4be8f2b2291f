// The pages work without this; it adds live progress, the All and None buttons, and folds away what a recipe chooses.
const progress = document.getElementById("progress");
if (progress) {
  const events = new EventSource(progress.dataset.events);
  events.addEventListener("progress", (event) => {
    const job = JSON.parse(event.data);
    const status = document.getElementById("status");
    if (status.textContent !== job.status) status.textContent = job.status;
    document.getElementById("seconds").textContent = job.cpu_seconds.toFixed(1);
    document.getElementById("compiling").hidden = !job.compiling;
    progress.value = job.progress;
  });
  events.addEventListener("end", () => {
    events.close();
    location.reload();
  });
}

const ticks = document.getElementById("ticks");
if (ticks) {
  ticks.hidden = false;
  for (const button of ticks.children) {
    button.addEventListener("click", () => {
      for (const box of document.getElementsByName("candidates")) box.checked = button.value === "all";
    });
  }
}

const ownModel = document.getElementById("own-model");
if (ownModel) {
  const [recipe] = document.getElementsByName("recipe");
  recipe.addEventListener("change", () => (ownModel.open = !recipe.value));
}
