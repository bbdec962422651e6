// One incident: its charts, its buttons, its children and its history.

const CLOSING = ["new_normal", "resolved"];
const CLOSING_PATIENCE_MS = 20000;

function showIncident(id) {
  let [drawnAt, drawing] = [null, Promise.resolve()];
  unfolded.set(id, 10);

  const refresh = keepFresh(async () => {
    const incident = await ask(pathOf(id));
    showState(incident);
    showHead(incident);
    showJudgements(incident);
    redraw(byId("history"), ...historyOf(incident));
    redraw(byId("facts"), ...factsOf(incident));
    byId("incident").hidden = false;
    const state = String([incident.closed, incident.severity, incident.trouble]);
    if (state !== drawnAt) [drawnAt, drawing] = [state, drawing.then(() => loadCharts(id))];
    byId("family").hidden = !incident.children;
    if (incident.children) redraw(byId("children"), ...(await childrenOf(id, "", refresh)));
  }, 2000);

  for (const each of byId("judgements").children) {
    each.onclick = async () => {
      byId("sent").textContent = "Sending…";
      try {
        await ask(`${pathOf(id)}/feedback`, { judgement: each.value, note: byId("note").value });
        byId("note").value = "";
        byId("sent").textContent = "Recorded.";
        setTimeout(refresh, 300);
      } catch (error) {
        byId("sent").textContent = `Not recorded. ${error.message}`;
      }
    };
  }
}

function showHead(incident) {
  const { summary, series, started, closed, reason, action, parent } = incident;
  document.title = `${series} · Driftband`;
  const state = closed === null ? "open" : `closed: ${inWords(reason)}`;
  const when = closed === null ? ago(started) : `and lasted ${lasting(closed - started)}`;
  const badges = [state, action].filter(Boolean).map(badge);
  const began = element("span.soft", `began ${moment(started)} UTC, ${when}`);
  redraw(byId("status"), severityOf(incident), " ", ...badges, " ", began);
  redraw(byId("summary"), summary);
  redraw(byId("series"), series);
  byId("parent").hidden = !parent;
  if (parent) redraw(byId("parent"), "Folded under ", link(pathOf(parent.id), parent.summary));
}

function showJudgements({ closed, feedback }) {
  const said = feedback.at(-1);
  for (const each of byId("judgements").children) {
    each.disabled = closed !== null && CLOSING.includes(each.value);
    each.setAttribute("aria-pressed", each.value === said?.judgement);
  }
  if (!CLOSING.includes(said?.judgement) || /^(Not|Sending)/.test(byId("sent").textContent)) return;
  const isLate = Date.now() - said.given_ms > CLOSING_PATIENCE_MS;
  const waiting = isLate ? "No worker has closed it yet. Check that one runs." : "Waiting for the worker to close it…";
  byId("sent").textContent = `Recorded. ${closed === null ? waiting : "The incident is closed."}`;
}

/** Events are dated by their samples and feedback by the clock, so each keeps its own order. */
function historyOf({ steps, feedback }) {
  const entry = (time, what, text) => element("li", element("span.soft", `${moment(time)} · ${what}`), text);
  const why = (reason, severity) => (reason === "severity" ? `now ${severity}` : reason ? inWords(reason) : severity);
  const kind = ({ type, reason, severity }) => `${type.split(".")[1]}: ${why(reason, severity)}`;
  const verdict = ({ judgement, note }) => inWords(judgement) + (note ? `: ${note}` : "");
  return [
    ...steps.map((step) => entry(step.time_ms, kind(step), step.summary)),
    ...feedback.map((said) => entry(said.given_ms, said.by ? `feedback from ${said.by}` : "feedback", verdict(said))),
  ];
}

function factsOf({ id, event, contributors }) {
  const filtering = (name, value) => link(`?${new URLSearchParams({ q: `${name}=${JSON.stringify(value)}` })}`, value);
  const outward = (text) =>
    /^https?:\/\/\S+$/.test(text) ? Object.assign(element("a", text), { href: text, rel: "noreferrer" }) : text;
  const blame = ({ series, metric, share }) => `${series || metric}${share === null ? "" : ` (${percent(share)})`}`;
  const facts = [
    ...Object.entries(event.annotations).map(([name, text]) => [name, outward(text)]),
    ...Object.entries(event.labels).map(([name, value]) => [name, filtering(name, value)]),
    ...["rule", "cause"].filter((name) => event[name]).map((name) => [name, filtering(name, event[name])]),
    ...contributors.map((one) => ["contributor", blame(one)]),
    ["detector", event.detector],
    ["score", event.score === null ? "" : rounded(event.score)],
    ["incident", id],
  ];
  return facts.filter(([, value]) => value).flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
}

/** What can be read at once is shown at once. If that was not all, a longer read follows. */
async function loadCharts(id) {
  try {
    const quick = await ask(`${pathOf(id)}/charts`);
    showCharts(id, quick, quick.isCut);
    if (quick.isCut) showCharts(id, await ask(`${pathOf(id)}/charts?patient`), false);
  } catch (error) {
    byId("notes").replaceChildren(element("p.verdict.note", `The chart cannot be drawn. ${error.message}`));
  }
}

function showCharts(id, { charts, notes, unread }, isReading) {
  const skipped = unread ? [`The input from ${unread.map(moment).join(" to ")} was too much to read.`] : [];
  const differs = charts.some((drawn) => drawn.differs)
    ? ["At the opening, the worker's band (the bar) was not the recomputed one (the shade). Go by the bar."]
    : [];
  const said = [...(isReading ? [] : [...notes, ...skipped]), ...differs];
  byId("notes").replaceChildren(...said.map((note) => element("p.verdict.note", note)));
  byId("charts").replaceChildren();
  byId("charts").classList.toggle("several", charts.length > 1);
  byId("legend").hidden = !charts.length;
  byId("peer-key").hidden = !charts.some((drawn) => drawn.peers);
  for (const drawn of charts) {
    const [holder, readout] = [element("div.plot"), element("div.reading", isReading ? "Reading more…" : "")];
    const name = drawn.incident && drawn.incident !== id ? link(pathOf(drawn.incident), drawn.name) : drawn.name;
    const about = [drawn.role, drawn.isRate && "per second", !drawn.samples && "only its events' values"];
    const head = element("div.head", element("h3", name), element("span.soft", about.filter(Boolean).join(" · ")));
    byId("charts").append(element("section.chart", head, readout, holder));
    seriesChart(holder, { ...drawn, unread }, [], readout, "recomputed band");
  }
}
