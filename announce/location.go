package announce

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geo"
)

// Location is a position in WGS 84, after LocationInfo of TS 29.199-09 7.4.
type Location struct {
	// Lat and Lon are in degrees.
	Lat float64 `cbor:"1,keyasint"`
	Lon float64 `cbor:"2,keyasint"`
	// Altitude and Accuracy are in metres, and nil when unknown.
	Altitude *float64 `cbor:"3,keyasint,omitempty"`
	Accuracy *float64 `cbor:"4,keyasint,omitempty"`
	// Time is when the position was taken. It is zero when unknown, and for a fixed installation.
	Time time.Time `cbor:"5,keyasint,omitzero"`
}

// DistanceTo returns the metres to another position, along the great circle. It ignores altitude.
func (l Location) DistanceTo(other Location) float64 {
	return geo.DistanceHaversine(orb.Point{l.Lon, l.Lat}, orb.Point{other.Lon, other.Lat})
}

// MaxLocation is the longest User location element that is read, in bytes.
const MaxLocation = 2048

// maxMetres keeps altitude and accuracy on or near the Earth.
const maxMetres = 1e7

// Validate reports the first value that is out of range.
func (l Location) Validate() error {
	switch {
	case !within(l.Lat, -90, 90):
		return fmt.Errorf("latitude %v is not between -90 and 90", l.Lat)
	case !within(l.Lon, -180, 180):
		return fmt.Errorf("longitude %v is not between -180 and 180", l.Lon)
	case l.Altitude != nil && !within(*l.Altitude, -maxMetres, maxMetres):
		return fmt.Errorf("altitude %v is not a height in metres", *l.Altitude)
	case l.Accuracy != nil && !within(*l.Accuracy, 0, maxMetres):
		return fmt.Errorf("accuracy %v is not a distance in metres", *l.Accuracy)
	}
	return nil
}

// within is false for NaN.
func within(x, low, high float64) bool { return low <= x && x <= high }

// Encode returns the value of the User location element, in at most room bytes.
// To fit it drops altitude, then accuracy, then the time; nil means that not
// even the coordinates fit.
//
// 3GPP names the structure but not its bytes; this XML is our choice.
func (l Location) Encode(room int) []byte {
	element := func(name, text string) string { return "<" + name + ">" + text + "</" + name + ">" }
	decimal := func(x, scale float64) string { return strconv.FormatFloat(math.Round(x*scale)/scale, 'f', -1, 64) }

	var optional [3]string // in the order in which they are dropped
	if l.Altitude != nil {
		optional[0] = element("altitude", decimal(*l.Altitude, 10))
	}
	if l.Accuracy != nil {
		optional[1] = element("accuracy", decimal(math.Ceil(*l.Accuracy), 1))
	}
	if !l.Time.IsZero() {
		optional[2] = element("timestamp", l.Time.UTC().Format(time.RFC3339))
	}
	coordinates := element("latitude", decimal(l.Lat, 1e7)) + element("longitude", decimal(l.Lon, 1e7))
	for dropped := range len(optional) + 1 {
		text := element("LocationInfo", coordinates+strings.Join(optional[dropped:], ""))
		if len(text) <= room {
			return []byte(text)
		}
	}
	return nil
}

var errNoCoordinates = errors.New("location holds no readable coordinates")

// DecodeLocation reads the value of a User location element, under any root and
// namespace prefix. It needs the coordinates, and takes what it can of the rest.
func DecodeLocation(value []byte) (Location, error) {
	if len(value) > MaxLocation {
		return Location{}, errNoCoordinates
	}
	texts := leafTexts(value)
	number := func(name string, low, high float64) *float64 {
		if x, err := strconv.ParseFloat(texts[name], 64); err == nil && within(x, low, high) {
			return &x
		}
		return nil
	}
	lat, lon := number("latitude", -90, 90), number("longitude", -180, 180)
	if lat == nil || lon == nil {
		return Location{}, errNoCoordinates
	}
	return Location{
		Lat:      *lat,
		Lon:      *lon,
		Altitude: number("altitude", -maxMetres, maxMetres),
		Accuracy: number("accuracy", 0, maxMetres),
		Time:     parseDateTime(texts["timestamp"]),
	}, nil
}

// parseDateTime reads an xs:dateTime, as UTC if it names no zone.
func parseDateTime(text string) time.Time {
	for _, zone := range []string{"", "Z"} {
		// The year is bounded because, once in UTC, it could fall outside what RFC 3339 is able to write.
		if t, err := time.Parse(time.RFC3339, text+zone); err == nil && t.Year() >= 1970 && t.Year() < 9999 {
			return t.UTC()
		}
	}
	return time.Time{}
}

// leafTexts maps lower-case element names to their first text, as far as the XML is sound.
// Text counts only once its element closes: a number that is cut short is a wrong place.
func leafTexts(document []byte) map[string]string {
	texts := make(map[string]string)
	decoder := xml.NewDecoder(bytes.NewReader(document))
	decoder.CharsetReader = asciiCompatible
	var text []byte
	for {
		token, err := decoder.Token()
		if err != nil {
			return texts
		}
		switch token := token.(type) {
		case xml.StartElement:
			text = text[:0]
		case xml.CharData:
			text = append(text, token...)
		case xml.EndElement:
			if name := strings.ToLower(token.Name.Local); texts[name] == "" {
				texts[name] = string(bytes.TrimSpace(text))
			}
			text = text[:0]
		}
	}
}

// asciiCompatible accepts any declared encoding: all that is read is ASCII.
func asciiCompatible(_ string, input io.Reader) (io.Reader, error) { return input, nil }
