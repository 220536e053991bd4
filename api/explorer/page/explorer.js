// The explorer's page. Each module looks after its own part, and listens to the connection.

import { connect } from "./connection.js";
import "./status.js";
import "./transport.js";
import "./sliders.js";
import "./run.js";
import "./tabs.js";
import "./dispersion.js";
import "./plane.js";
import "./equilibria.js";
import "./speeds.js";
import "./editor.js";
import "./downloads.js";

connect();
