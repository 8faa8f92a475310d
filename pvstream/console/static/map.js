// Draws #map with Leaflet. The console gathers the plants into markers for each view, so a large fleet costs no more.
const MARKER_ROOM = 46; // pixels
const NAMED_MARKERS = 25;
const HEALTHS = {
  critical: ["!", "Critical"], warning: ["▲", "Warning"], no_data: ["–", "No data"],
  not_judged: ["?", "Not judged"], healthy: ["✓", "Healthy"],
};

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children); // as text, whatever an id holds
  return made;
}

async function drawCountries(map, address) {
  const world = await (await fetch(address)).json();
  const { features } = topojson.feature(world, world.objects.countries);
  for (const ring of features.flatMap(({ geometry: g }) => (g.type === "Polygon" ? g.coordinates : g.coordinates.flat()))) {
    // A ring that crosses 180° would draw a line around the world.
    for (let n = 1; n < ring.length; n++) ring[n][0] -= 360 * Math.round((ring[n][0] - ring[n - 1][0]) / 360);
  }
  const style = { color: "#c3ccd8", weight: 1, fillColor: "#fbfcfd", fillOpacity: 1 };
  L.geoJSON(features, { style, interactive: false, attribution: "Natural Earth" }).addTo(map);
}

function plantList({ plants, count }) {
  const list = element("ul", "pins");
  for (const { id, health, trip } of plants) {
    const link = element("a", "", id);
    link.href = `/plant?${new URLSearchParams({ plant_id: id })}`;
    list.append(element("li", "", link, ` ${HEALTHS[health][1]}${trip ? `, trip ${trip}` : ""}`));
  }
  if (count > plants.length) list.append(element("li", "", `and ${(count - plants.length).toLocaleString("en")} more`));
  return list;
}

function markerOf(map, marker, named) {
  const { count, bounds, plants: [first] } = marker;
  const [sign, words] = HEALTHS[first.health];
  const pin = element("span", `pin ${first.health}${first.trip ? " due" : ""}`, first.trip && first.trip < 100 ? first.trip : sign);
  if (count > 1) pin.append(element("i", "", count < 1000 ? count : `${Math.round(count / 1000)}k`));
  else if (named) pin.append(element("em", "", first.id));
  const title = `${first.id}: ${words}${first.trip ? `, trip ${first.trip}` : ""}${count > 1 ? `, and ${count - 1} more` : ""}`;
  const icon = L.divIcon({ html: pin, className: "", iconSize: [26, 26] });
  const made = L.marker(marker.position, { icon, title, zIndexOffset: first.trip ? 1000 : 0 });
  made.on("add", () => made.getElement().setAttribute("aria-label", title));
  const parts = count > 1 && map.getZoom() < map.getMaxZoom() && String(bounds[0]) !== String(bounds[1]);
  if (!parts) return made.bindPopup(plantList(marker));
  const zoom = () => map.setView(L.latLngBounds(bounds).getCenter(), Math.max(map.getZoom() + 1, map.getBoundsZoom(bounds, false, [80, 80])));
  return made.on("click keypress", zoom);
}

async function drawMap(box) {
  const { bounds, tiles, credit, countries } = box.dataset;
  const touch = matchMedia("(pointer: coarse)").matches; // there one finger must scroll the page; two move the map
  const map = L.map(box, { preferCanvas: true, minZoom: 1, maxZoom: 17, zoomSnap: 0.5, scrollWheelZoom: false, dragging: !touch });
  map.attributionControl.setPrefix("Leaflet");
  L.control.scale({ imperial: false }).addTo(map);
  const [[south, west], [north, east]] = JSON.parse(bounds);
  map.fitBounds([[south, west], [north, east]], { padding: [44, 44], maxZoom: tiles ? 14 : south === north && west === east ? 6 : 12 });
  const layer = L.layerGroup().addTo(map);
  let asked = 0;

  async function show() {
    if (box.querySelector(".leaflet-popup")) return;
    const view = map.getBounds(), turn = ++asked;
    const across = Math.min(30, Math.max(1, Math.floor(map.getSize().x / MARKER_ROOM)));
    const query = new URLSearchParams({ south: view.getSouth(), west: view.getWest(), north: view.getNorth(), east: view.getEast(), across });
    const response = await fetch(`/api/v1/map?${query}`).catch(() => null);
    if (!response?.ok) return;
    const { markers } = await response.json();
    if (turn !== asked) return;
    layer.clearLayers();
    for (const marker of markers) markerOf(map, marker, markers.length <= NAMED_MARKERS).addTo(layer);
  }

  map.on("moveend", show).on("zoomstart dragstart", () => map.closePopup());
  document.addEventListener("refreshed", () => box.querySelector(":focus-visible") || show());
  if (tiles) L.tileLayer(tiles, { attribution: element("span", "", credit).innerHTML, referrerPolicy: "origin" }).addTo(map);
  await Promise.all([show(), tiles || drawCountries(map, countries)]);
  box.dataset.drawn = "";
}

for (const box of document.querySelectorAll("#map")) drawMap(box);
