//! Line and scatter charts.

use maud::{Markup, PreEscaped, html};
use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::axis::{Axis, Scale};
use crate::svg::{self, Drawn, GRID, INK, WIDTHS, colour, font};
use crate::table::Table;

/// A point, with half the height of its error band.
#[derive(Clone, Debug, Default)]
pub struct Point {
    /// Along the horizontal axis.
    pub x: f64,
    /// Along the vertical axis.
    pub y: f64,
    /// Zero for no band.
    pub error: f64,
    /// More to show on hover.
    pub note: String,
}

impl Point {
    /// An exact point.
    pub fn at(x: f64, y: f64) -> Self {
        Self { x, y, ..Self::default() }
    }
}

/// How a series is drawn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stroke {
    /// A line through its points.
    Line,
    /// A dashed line, for something to compare with.
    Dashed,
    /// Dots.
    Dots,
    /// Pale dots, for the background.
    Faint,
    /// Large dots, for a choice.
    Marks,
}

/// Points with a name.
#[derive(Clone, Debug)]
pub struct Series {
    /// For the legend.
    pub name: String,
    /// How to draw them.
    pub stroke: Stroke,
    /// The points.
    pub points: Vec<Point>,
}

impl Series {
    /// A series.
    pub fn new(
        name: impl Into<String>,
        stroke: Stroke,
        points: impl IntoIterator<Item = Point>,
    ) -> Self {
        Self { name: name.into(), stroke, points: points.into_iter().collect() }
    }
}

/// A chart.
#[derive(Clone, Debug)]
pub struct Chart {
    /// What it shows.
    pub title: String,
    /// The horizontal axis.
    pub x: Axis,
    /// The vertical axis.
    pub y: Axis,
    /// What is drawn.
    pub series: Vec<Series>,
}

impl Ranged for &Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range.clone()).map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for &Scale {
    fn format_ext(&self, value: &f64) -> String {
        self.label(*value)
    }
}

impl Chart {
    fn points(&self) -> impl Iterator<Item = &Point> {
        self.series.iter().flat_map(|series| &series.points)
    }

    fn show_y(&self, point: &Point) -> String {
        let error = if point.error > 0.0 {
            format!(" ± {}", self.y.unit.show(point.error))
        } else {
            String::new()
        };
        format!("{}{error}", self.y.unit.show(point.y))
    }

    fn draw(&self, area: &DrawingArea<SVGBackend<'_>, Shift>) -> Drawn {
        let label_width = if self.x.unit == crate::Unit::Time { 125 } else { 85 };
        let x = self.x.scale(
            self.points().map(|point| point.x),
            (area.dim_in_pixel().0 as usize - 100) / label_width + 1,
        );
        let y = self.y.scale(self.points().flat_map(|point| [point.y, point.y + point.error]), 6);
        let widest = y.ticks.iter().map(|&tick| y.label(tick).len()).max().unwrap_or(0) as u32;
        let mut chart = ChartBuilder::on(area)
            .margin_top(10)
            .margin_left(4)
            .margin_right(34)
            .x_label_area_size(46)
            .y_label_area_size(34 + 7 * widest)
            .build_cartesian_2d(&x, &y)?;
        chart
            .configure_mesh()
            .x_desc(self.x.title)
            .y_desc(self.y.title)
            .label_style(font())
            .axis_style(INK)
            .bold_line_style(GRID)
            .draw()?;

        let mut hovers = Vec::new();
        for (index, series) in self.series.iter().enumerate() {
            let place = |point: &Point, y: f64| (self.x.place(point.x), self.y.place(y));
            let shown: Vec<_> = series
                .points
                .iter()
                .filter(|it| (place(it, it.y).0 + place(it, it.y).1).is_finite())
                .collect();
            let (line, style) = (shown.iter().map(|point| place(point, point.y)), colour(index));
            if shown.iter().any(|point| point.error > 0.0) {
                let upper = shown.iter().map(|point| place(point, point.y + point.error));
                let lower =
                    shown.iter().rev().map(|point| place(point, (point.y - point.error).max(0.0)));
                chart.draw_series([Polygon::new(
                    upper.chain(lower).collect::<Vec<_>>(),
                    style.mix(0.25),
                )])?;
            }
            match series.stroke {
                Stroke::Line if shown.len() > 1 => {
                    chart.draw_series(LineSeries::new(line, style.stroke_width(2)))?
                }
                Stroke::Dashed => {
                    chart.draw_series(DashedLineSeries::new(line, 6, 5, style.stroke_width(2)))?
                }
                Stroke::Line | Stroke::Dots => {
                    chart.draw_series(line.map(|at| Circle::new(at, 3, style.filled())))?
                }
                Stroke::Faint => chart
                    .draw_series(line.map(|at| Circle::new(at, 2, style.mix(0.35).filled())))?,
                Stroke::Marks => {
                    chart.draw_series(line.map(|at| Circle::new(at, 6, style.filled())))?
                }
            };
            hovers.extend(shown.iter().map(|point| {
                let (left, top) = chart.backend_coord(&place(point, point.y));
                let text = format!(
                    "{}: {} at {}\n{}",
                    series.name,
                    self.show_y(point),
                    self.x.unit.show(point.x),
                    point.note
                );
                ((left - 6, top - 6), (left + 6, top + 6), text.trim_end().to_owned())
            }));
        }
        Ok(hovers)
    }

    fn table(&self) -> Table {
        let row = |series: &Series, point: &Point| {
            vec![
                format!("{} {}", series.name, point.note),
                self.x.unit.show(point.x),
                self.show_y(point),
            ]
        };
        let rows = self
            .series
            .iter()
            .flat_map(|series| series.points.iter().map(move |point| row(series, point)));
        Table::new(["", self.x.title, self.y.title], rows)
    }

    pub(crate) fn markup(&self) -> Markup {
        if self.points().next().is_none() {
            return html! { h3 { (self.title) } p.soft { "There is nothing to plot." } };
        }
        let drawings = WIDTHS.map(|(class, width)| {
            svg::render(&self.title, class, (width, 290), |area| self.draw(area))
        });
        let legend = self
            .series
            .iter()
            .enumerate()
            .filter(|(_, series)| self.series.len() > 1 && !series.points.is_empty());
        figure(
            &self.title,
            legend.map(|(index, series)| (index, series.name.as_str(), series.stroke)),
            drawings,
            &self.table(),
        )
    }
}

/// A chart with its title, legend and table.
pub(crate) fn figure<'a>(
    title: &str,
    legend: impl Iterator<Item = (usize, &'a str, Stroke)>,
    drawings: [String; 2],
    table: &Table,
) -> Markup {
    html! {
        figure {
            h3 { (title) }
            p.legend {
                @for (index, name, stroke) in legend {
                    span { i class=(format!("{stroke:?}").to_lowercase()) style={ "color:var(--c" (index % svg::COLOURS) ")" } {} (name) }
                }
            }
            @for drawing in drawings { (PreEscaped(drawing)) }
        }
        details { summary { "The figures" } (table.markup()) }
    }
}
