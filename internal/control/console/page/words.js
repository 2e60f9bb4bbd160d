// Names, ages and distances, in words.

export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

export const address = id => id.replace(/^sips?:/i, "");

/** canonical ignores the case of the scheme and the host, as the agent does. */
const canonical = id => id.replace(/^[^:@]*:|@[^@]*$/g, part => part.toLowerCase());

export const sameUser = (a, b) => canonical(a) === canonical(b);

export const nameOf = member => member.name || address(member.user).split("@")[0] || member.user;

export function groupName(status, id) {
  return status.groups.find(group => group.id === id)?.name || address(id);
}

export function span(milliseconds) {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

/** since goes by the agent's clock, which may differ from the browser's. */
export const since = (status, time) => Date.parse(status.time) - Date.parse(time);

export const distance = metres => (metres < 1000 ? `${Math.round(metres)} m` : `${+(metres / 1000).toFixed(1)} km`);

/** rangeAndBearing is along the great circle: in metres, and in degrees from true north. */
export function rangeAndBearing(from, to) {
  const earthRadius = 6378137, {sin, cos, asin, atan2, sqrt, PI} = Math;
  const [lat1, lat2, east] = [from.lat, to.lat, to.lon - from.lon].map(degrees => degrees * PI / 180);
  const haversine = sin((lat2 - lat1) / 2) ** 2 + cos(lat1) * cos(lat2) * sin(east / 2) ** 2;
  const bearing = atan2(sin(east) * cos(lat2), cos(lat1) * sin(lat2) - sin(lat1) * cos(lat2) * cos(east));
  return {range: 2 * earthRadius * asin(Math.min(1, sqrt(haversine))), bearing: (Math.round(bearing * 180 / PI) + 360) % 360};
}

export function direction(from, to) {
  const {range, bearing} = rangeAndBearing(from, to);
  const point = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"][Math.round(bearing / 45) % 8];
  return range < 1 ? "0 m away" : `${distance(range)} ${point} · ${String(bearing).padStart(3, "0")}°`;
}

export function coordinates(status, at) {
  const oldFix = 15000, age = at.time ? since(status, at.time) : 0;
  const accuracy = at.accuracy ? ` ±${Math.round(at.accuracy)} m` : "";
  const staleness = age >= oldFix ? ` (fix ${span(age)} old)` : "";
  return `${at.lat.toFixed(5)},\u00a0${at.lon.toFixed(5)}${accuracy}${staleness}`;
}

/** unverified returns the mark for what is not verified. It is empty on an open group, where nothing can be verified. */
export function unverified(status, group, verified) {
  return !verified && status.groups.some(g => g.id === group && g.sealed) ? " (UNVERIFIED)" : "";
}
