package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mcue/mcue/internal/control/api"
)

func locationCommand() *cobra.Command {
	const example = "  mcue location set --lat 48.1173 --lon 11.5167"
	set := &cobra.Command{
		Use:     "set",
		Short:   "Give the device's position",
		Long:    "Give the device's position, in WGS 84. It goes out with the next repeat of an alert, and holds until the next fix.",
		Example: example,
		Args:    noArguments,
	}
	flags := set.Flags()
	lat := flags.Float64("lat", 0, "latitude in degrees, negative in the south")
	lon := flags.Float64("lon", 0, "longitude in degrees, negative in the west")
	altitude := flags.Float64("altitude", 0, "altitude in metres")
	accuracy := flags.Float64("accuracy", 0, "horizontal accuracy in metres")
	requireFlags(set, "lat", "lon")

	location := withSubcommands("location", "Give the device's position", example)
	location.AddCommand(withAgent(set, func(ctx context.Context, agent remote, _ []string) error {
		request := api.LocationRequest{Lat: lat, Lon: lon}
		if flags.Changed("altitude") {
			request.Altitude = altitude
		}
		if flags.Changed("accuracy") {
			request.Accuracy = accuracy
		}
		result, err := agent.SetLocation(ctx, request)
		return agent.done(result, err, "Position set to %.5f, %.5f.", *lat, *lon)
	}))
	return location
}
