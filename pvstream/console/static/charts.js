// Draws each .chart from the figure in its data-figure attribute, once it is unfolded. And prints.
const PRINT_WIDTH = 660;

function drawChart(element) {
  const { data, layout } = JSON.parse(element.dataset.figure);
  const touch = matchMedia("(pointer: coarse)").matches; // there a drag must scroll the page, not zoom the chart
  if (touch) layout.dragmode = false;
  return Plotly.newPlot(element, data, layout, { displayModeBar: false, responsive: true, showTips: false });
}

async function drawCharts() {
  for (const element of document.querySelectorAll(".chart")) {
    if (!element.matches(".js-plotly-plot, details:not([open]) *")) await drawChart(element);
  }
}

function resizeCharts(width) {
  for (const element of document.querySelectorAll(".js-plotly-plot")) {
    Plotly.relayout(element, { width, autosize: !width });
  }
}

addEventListener("beforeprint", () => resizeCharts(PRINT_WIDTH));
addEventListener("afterprint", () => resizeCharts(null));
document.addEventListener("toggle", drawCharts, true);
document.addEventListener("click", async (event) => {
  const button = event.target.closest("[data-print]");
  if (!button) return;
  if (button.dataset.print === "all") for (const part of document.querySelectorAll("details.fold")) part.open = true;
  await drawCharts();
  print();
});
document.fonts.ready.then(async () => {
  await drawCharts();
  document.body.dataset.drawn = "";
});
