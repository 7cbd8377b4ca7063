// Hands each <canvas data-chart> to Chart.js. The attribute holds a Chart of flows/report/charts.py.
(() => {
  "use strict";
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
  const theme = getComputedStyle(document.documentElement);
  const [muted, rule, wash] = ["--muted", "--rule", "--wash"].map((name) => theme.getPropertyValue(name));
  Chart.defaults.color = muted;
  Chart.defaults.font.family = theme.fontFamily;

  function datasets(series, order, inSteps) {
    const { name, kind, colour, values, low, x } = series;
    const points = (ys) => (x ? ys.map((y, i) => ({ x: x[i], y })) : ys);
    const base = { label: name, data: points(values), order, borderColor: colour, backgroundColor: colour };
    const line = { ...base, type: "line", stack: name, borderWidth: 2, pointRadius: 0, spanGaps: true };
    switch (kind) {
      case "bar":
        return [{ ...base, type: "bar", stack: "bars", grouped: false, maxBarThickness: 56 }];
      case "interval":
        return [{ ...base, type: "bar", stack: name, grouped: false, barThickness: 3, data: values.map((high, i) => [low[i], high]) }];
      case "dots":
        return [{ ...line, showLine: false, borderWidth: 0, pointRadius: series.radii ?? 5, backgroundColor: `${colour}cc` }];
      case "band": {
        const edge = { ...line, stepped: inSteps && "middle", borderWidth: 0, backgroundColor: `${colour}2e` };
        return [{ ...edge, fill: "+1" }, { ...edge, data: points(low), stack: `${name} low`, isLowEdge: true }];
      }
      default: {
        const alone = values.filter((value) => value !== null).length === 1;
        return [{ ...line, stepped: kind === "step" && "middle", borderDash: series.dashed ? [5, 4] : [], pointRadius: alone ? 4 : 0 }];
      }
    }
  }

  // Shades the weeks that are forecast.
  const forecastFrom = (index) => ({
    id: "forecast",
    beforeDraw({ ctx, chartArea: { top, left, right, height, width }, data }) {
      const start = left + (width * index) / data.labels.length;
      ctx.fillStyle = wash;
      ctx.fillRect(start, top, right - start, height);
    },
  });

  // Short, unless the axis spans so little that two ticks would then read the same.
  function tickLabel(value, _, ticks) {
    const differ = new Set(ticks.map((tick) => compact.format(tick.value))).size === ticks.length;
    return differ ? compact.format(value).replace("K", "k") : value.toLocaleString("en");
  }

  function draw(canvas) {
    const chart = JSON.parse(canvas.dataset.chart);
    const exact = new Intl.NumberFormat("en", { minimumFractionDigits: chart.digits, maximumFractionDigits: chart.digits });
    const figure = ({ dataset, datasetIndex, dataIndex, raw, parsed, chart: { data } }) => {
      const ends = dataset.fill ? [data.datasets[datasetIndex + 1].data[dataIndex], raw] : Array.isArray(raw) ? raw : [parsed.y];
      return `${dataset.label}: ${ends.map(exact.format).join(" to ")}`;
    };
    const has = (wanted) => chart.series.some(({ kind }) => kind === wanted);
    const title = (text) => ({ display: Boolean(text), text });
    const ticks = { maxTicksLimit: 6, callback: tickLabel };
    const labelTicks = chart.all_labels
      ? { autoSkip: false, callback: (at) => chart.labels[at].split("\n") }
      : { maxRotation: 0, autoSkipPadding: 14 };
    new Chart(canvas, {
      type: "line",
      data: { labels: chart.labels ?? undefined, datasets: chart.series.flatMap((series, i) => datasets(series, -i, has("step"))) },
      plugins: chart.forecast_from === null ? [] : [forecastFrom(chart.forecast_from)],
      options: {
        animation: false,
        maintainAspectRatio: false,
        locale: "en",
        interaction: { mode: chart.labels ? "index" : "nearest", intersect: false },
        scales: {
          x: {
            ...(chart.labels ? { offset: true, ticks: labelTicks } : { type: "linear", ticks }),
            stacked: Boolean(chart.labels),
            grid: { display: false },
            title: title(chart.x_title),
          },
          y: {
            stacked: has("bar"),
            beginAtZero: chart.from_zero,
            grace: chart.from_zero ? 0 : "8%",
            ticks,
            grid: { color: rule, drawTicks: false },
            border: { display: false },
            title: title(chart.y_title),
          },
        },
        plugins: {
          legend: {
            position: "bottom",
            labels: {
              boxWidth: 10,
              boxHeight: 10,
              generateLabels: (drawn) => Chart.defaults.plugins.legend.labels.generateLabels(drawn).map((item) => ({ ...item, lineWidth: 0 })),
              filter: (item, data) => !data.datasets[item.datasetIndex].isLowEdge,
              sort: (a, b) => a.datasetIndex - b.datasetIndex,
            },
          },
          tooltip: { filter: ({ dataset, raw }) => raw != null && !dataset.isLowEdge, callbacks: { label: figure } },
        },
      },
    });
  }

  // A chart inside a closed <details> waits until that is opened.
  function drawThoseShown() {
    for (const canvas of document.querySelectorAll("canvas[data-chart]")) {
      if (!canvas.closest("details:not([open])") && !Chart.getChart(canvas)) draw(canvas);
    }
  }
  document.addEventListener("toggle", drawThoseShown, true);
  document.addEventListener("DOMContentLoaded", drawThoseShown);
  drawThoseShown();
})();
