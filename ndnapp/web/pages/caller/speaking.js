// Gives the caller's page its further languages. The order matters: modules take their words while they load.
import "./spare_storage.js";
import "./languages.js";
import "./language_chooser.js";
