// A job's pictures, each with its choice of parameter, layer and period.

import { call, download } from "../api.js";
import { action, element, errorLine, select } from "../dom.js";
import { capitalised, fileStem, nameOf } from "../format.js";

const WITH_OVERVIEW = ["marginals", "series", "errors", "unobserved"];

/** Return {figure, draw}. The service draws one picture at a time, so callers ask in turn. */
export function plotFigure(job, plot, signal, { caption = plot.title, soFar = false, kind = "jobs" } = {}) {
  const path = `${kind}/${job.id}/plots/${plot.name}`;
  const names = plot.parameters.map((name) => [name, name]);
  const parameter = select("Parameter", WITH_OVERVIEW.includes(plot.name) ? [["", "Overview"], ...names] : names, () => {
    listLayers();
    draw();
  });
  parameter.hidden = names.length < 2;
  const layer = select("Layer", [], draw);
  const period = select("Period", plot.period_labels.map((label, index) => [index, capitalised(label)]), draw);
  period.selectedIndex = plot.periods - 1;
  period.hidden = plot.periods < 2;
  const query = () => ({ parameter: parameter.value, layer: layer.value, period: period.value, so_far: soFar });
  const errors = errorLine();
  const saves = ["png", "svg"].map((format) =>
    action("button.quiet", format.toUpperCase(), errors, () =>
      download(path, { ...query(), format }, `${fileStem(job)}-${plot.name}.${format}`),
    ),
  );
  const image = element("img", { alt: `${plot.title}: ${nameOf(job)}` });
  const link = element("a", { target: "_blank", title: "Open at full size" });
  const tools = element("figcaption.row", {}, element("span", {}, caption), parameter, layer, period, element("div", {}, saves));
  const figure = element("figure.card", { ariaBusy: "true" }, tools, errors, link);
  let latest = 0;

  function listLayers() {
    const count = Object.hasOwn(plot.layers, parameter.value) ? plot.layers[parameter.value] : 0;
    layer.replaceChildren(...Array.from({ length: count }, (_, index) => new Option(`Layer ${index + plot.first_layer}`, index)));
    layer.selectedIndex = parameter.value ? Math.floor(count / 2) : 0;
    layer.hidden = count < 2;
  }

  async function draw() {
    const turn = ++latest;
    figure.ariaBusy = "true";
    errors.textContent = "";
    try {
      const picture = await (await call(path, { query: query(), signal })).blob();
      if (turn !== latest) return;
      URL.revokeObjectURL(image.src);
      link.href = image.src = URL.createObjectURL(picture);
      link.replaceChildren(image);
    } catch (error) {
      link.replaceChildren();
      errors.textContent = error.message;
    }
    figure.ariaBusy = null;
  }

  listLayers();
  signal.addEventListener("abort", () => URL.revokeObjectURL(image.src));
  return { figure, draw };
}

export async function drawInTurn(figures) {
  for (const { draw } of figures) await draw();
}
