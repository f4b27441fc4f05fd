// What the address holds: the overview's filters in its query, and an open camera with its own in the fragment.

const CAMERA = /^#\/([a-z0-9-]+\/[a-z0-9-]+)(?:\?(.*))?$/;
const withQuery = (start, query) => (query.size ? `${start}?${query}` : start);

export const cameraInAddress = () => location.hash.match(CAMERA)?.[1] ?? null;

/** Of the camera with this key, or on null of the overview. */
export const filtersInAddress = (key) => new URLSearchParams(key ? location.hash.match(CAMERA)?.[2] : location.search);

export function putFiltersInAddress(key, filters) {
  const address = key ? withQuery(`#/${key}`, filters) : withQuery(location.pathname, filters) + location.hash;
  history.replaceState(history.state, "", address);
}

/** Notes that Back leads from this camera to the overview. */
export const markOpenedFromOverview = () => history.replaceState({ overOverview: true }, "");

/** Leaves no entry in the history that leads nowhere. Says whether the address has changed already. */
export function leaveCamera() {
  if (history.state?.overOverview) history.back();
  else history.replaceState(null, "", location.pathname + location.search);
  return cameraInAddress() === null;
}

export const returnToCamera = (key) => history.pushState({ overOverview: cameraInAddress() === null }, "", `#/${key}`);
