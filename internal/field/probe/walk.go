package probe

import (
	"encoding/csv"
	"io"
	"strconv"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/safetext"
)

// Walk records the rounds of a coverage walk. After each its file is whole, so a flat battery loses nothing.
type Walk func(Round) error

// CSVWalk writes a line for each agent in each round, or one line if no agent is known.
func CSVWalk(out io.Writer) (Walk, error) {
	w := csv.NewWriter(out)
	return func(r Round) error {
		var lat, lon string
		if at := r.Location; at != nil {
			lat, lon = strconv.FormatFloat(at.Lat, 'f', -1, 64), strconv.FormatFloat(at.Lon, 'f', -1, 64)
		}
		var lines [][]string
		add := func(user announce.UserID, answered, roundTrip string) {
			lines = append(lines, []string{r.Time.Format(time.RFC3339), strconv.Itoa(r.Number), lat, lon, safetext.Cell(string(user)), answered, roundTrip})
		}
		for _, answer := range r.Answers {
			add(answer.User, "yes", strconv.FormatFloat(answer.RoundTrip, 'f', 3, 64))
		}
		for _, user := range r.Silent {
			add(user, "no", "")
		}
		if lines == nil {
			add("", "no", "")
		}
		return w.WriteAll(lines)
	}, w.WriteAll([][]string{{"time", "round", "lat", "lon", "agent", "answered", "round_trip_ms"}})
}

// GeoJSONWalk writes a feature for each round: a point, or without a position no geometry (RFC 7946 3.2).
func GeoJSONWalk(out io.WriterAt) (Walk, error) {
	type point struct {
		Type        string     `json:"type"`
		Coordinates [2]float64 `json:"coordinates"`
	}
	type properties struct {
		Round
		// Answered is there to colour a map by.
		Answered int `json:"answered"`
	}
	type feature struct {
		Type       string     `json:"type"`
		Geometry   *point     `json:"geometry"`
		Properties properties `json:"properties"`
	}
	var length int64
	separator := ""
	// extend writes over the end of the document, and ends it again.
	extend := func(text string) error {
		_, err := out.WriteAt([]byte(text+"]}\n"), length)
		length += int64(len(text))
		return err
	}
	return func(r Round) error {
		f := feature{Type: "Feature", Properties: properties{r, len(r.Answers)}}
		if at := r.Location; at != nil {
			f.Geometry = &point{"Point", [2]float64{at.Lon, at.Lat}}
		}
		data, err := safetext.JSON(f)
		if err == nil {
			err, separator = extend(separator+string(data)), ","
		}
		return err
	}, extend(`{"type":"FeatureCollection","features":[` + "\n")
}
