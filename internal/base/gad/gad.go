// Package gad codes coordinates as the Geographical Area Description does (TS 23.032 6.1).
package gad

import "math"

// Max is the highest code.
const Max = 1<<24 - 1

// south is the sign bit of a latitude, and so also the number of steps from the equator to a pole.
const south = 1 << 23

// EncodeLat codes a latitude as a sign and a magnitude.
func EncodeLat(degrees float64) int {
	code := min(int(math.Abs(degrees)*south/90), south-1)
	if degrees < 0 {
		code += south
	}
	return code
}

// EncodeLon codes a longitude in two's complement.
func EncodeLon(degrees float64) int { return int(math.Floor(degrees*(Max+1)/360)) & Max }

// DecodeLat returns the middle of the range that a code stands for.
func DecodeLat(code int) float64 {
	degrees := (float64(code%south) + 0.5) * 90 / south
	if code >= south {
		return -degrees
	}
	return degrees
}

// DecodeLon returns the middle of the range that a code stands for.
func DecodeLon(code int) float64 { return math.Remainder((float64(code)+0.5)*360/(Max+1), 360) }

// EncodeAccuracy returns the least uncertainty code that covers a distance in metres (TS 23.032 6.2).
func EncodeAccuracy(metres float64) int {
	const highest = 127
	const rounding = 1e-9 // Without this, the exact distance of a code could round up to the next.
	return int(min(math.Ceil(math.Log(1+metres/10)/math.Log(1.1)-rounding), highest))
}

// DecodeAccuracy returns the metres that an uncertainty code stands for.
func DecodeAccuracy(code int) float64 { return 10 * (math.Pow(1.1, float64(code)) - 1) }
