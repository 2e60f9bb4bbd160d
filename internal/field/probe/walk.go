package probe

import (
	"encoding/csv"
	"io"
	"strconv"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/safetext"
)

// Walk records the rounds of a coverage walk. After each round its file is whole, so a flat battery loses nothing.
type Walk func(Round) error

// CSVWalk writes a line for each agent in each round, or one line if no agent is known.
func CSVWalk(out io.Writer) (Walk, error) {
	w := csv.NewWriter(out)
	header := []string{"time", "round", "lat", "lon", "agent", "answered", "round_trip_ms"}
	err := w.WriteAll([][]string{header})
	return func(r Round) error { return w.WriteAll(r.csvLines()) }, err
}

func (r Round) csvLines() [][]string {
	var lat, lon string
	if at := r.Location; at != nil {
		lat = strconv.FormatFloat(at.Lat, 'f', -1, 64)
		lon = strconv.FormatFloat(at.Lon, 'f', -1, 64)
	}
	var lines [][]string
	add := func(user announce.UserID, answered, roundTrip string) {
		agent := safetext.Cell(string(user))
		lines = append(lines, []string{r.Time.Format(time.RFC3339), strconv.Itoa(r.Number), lat, lon, agent, answered, roundTrip})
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
	return lines
}

// GeoJSONWalk writes a feature for each round: a point, or without a position no geometry (RFC 7946 3.2).
func GeoJSONWalk(out io.WriterAt) (Walk, error) {
	collection := &featureCollection{out: out}
	err := collection.extend(`{"type":"FeatureCollection","features":[` + "\n")
	return collection.add, err
}

// featureCollection is a GeoJSON document that is whole after each write.
type featureCollection struct {
	out io.WriterAt
	// length is that of the document without its closing brackets.
	length int64
	// separator goes before the next feature. It is empty for the first.
	separator string
}

type feature struct {
	Type       string     `json:"type"`
	Geometry   *point     `json:"geometry"`
	Properties properties `json:"properties"`
}

type point struct {
	Type        string     `json:"type"`
	Coordinates [2]float64 `json:"coordinates"`
}

type properties struct {
	Round
	// Answered counts the answers, to colour a map by.
	Answered int `json:"answered"`
}

func (c *featureCollection) add(r Round) error {
	f := feature{Type: "Feature", Properties: properties{r, len(r.Answers)}}
	if at := r.Location; at != nil {
		f.Geometry = &point{"Point", [2]float64{at.Lon, at.Lat}}
	}
	data, err := safetext.JSON(f)
	if err != nil {
		return err
	}
	text := c.separator + string(data)
	c.separator = ","
	return c.extend(text)
}

// extend writes text over the closing brackets, and closes the document again.
func (c *featureCollection) extend(text string) error {
	_, err := c.out.WriteAt([]byte(text+"]}\n"), c.length)
	c.length += int64(len(text))
	return err
}
